// JSON whose integers keep all their digits.
import { fromTagged, TAG } from '../../tasks/values/tagging.ts';

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
/** Far longer than any number that DuckDB has. */
const DIGITS_MAX = 200;

/** Whether a text may hold a number with more digits than a double keeps. */
export function hasLongNumber(text: string): boolean {
  return /\d[\d.]{15}/.test(text);
}

/**
 * An integer that a number cannot hold becomes a bigint, and what `toFiles` tagged is restored. With `keepsDecimals`, any
 * other number that would change becomes a string.
 */
export function parseExact(text: string, keepsDecimals: boolean = false): unknown {
  if (!hasLongNumber(text) && !text.includes(TAG)) return JSON.parse(text);
  function exact(token: string): string {
    const number = Number(token);
    if (token.length < 16 || token.length > DIGITS_MAX || Number.isNaN(number)) return token;
    if (/^-?[1-9]\d+$/.test(token))
      return Number.isSafeInteger(number) ? token : `{"${TAG}":"bigint","value":"${token}"}`;
    return keepsDecimals && String(number) !== token ? `"${token}"` : token;
  }
  return fromTagged(JSON.parse(text.replace(STRING_OR_NUMBER, exact)));
}

/** `leafOf` gives the text of each value that JSON has no form for, other than a bigint. */
export function stringifyExact(value: unknown, leafOf: (value: unknown) => string = JSON.stringify): string {
  if (typeof value === 'bigint') return String(value);
  if (value === undefined || value === null) return 'null';
  if (typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value)) return JSON.stringify(value);
  if (typeof value !== 'object' || value instanceof Date || value instanceof Uint8Array) return leafOf(value);
  if (Symbol.iterator in value)
    return `[${Array.from(value as Iterable<unknown>, (item) => stringifyExact(item, leafOf)).join()}]`;
  const fields = Object.entries(value).map(([key, item]) => `${JSON.stringify(key)}:${stringifyExact(item, leafOf)}`);
  return `{${fields.join()}}`;
}
