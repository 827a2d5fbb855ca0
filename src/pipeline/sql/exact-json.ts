// JSON whose integers keep all their digits.
import { fromTagged, TAG } from '../../tasks/values/tagging.ts';

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
/** Longer than any integer that DuckDB has. */
const DIGITS_MAX = 40;

/** An integer that a number cannot hold becomes a bigint, and what `toFiles` tagged is restored. */
export function parseExact(text: string): unknown {
  if (!/\d{16}|\$drey/.test(text)) return JSON.parse(text);
  const tag = (token: string): string =>
    token.length <= DIGITS_MAX && /^-?[1-9]\d+$/.test(token) && !Number.isSafeInteger(Number(token))
      ? `{"${TAG}":"bigint","value":"${token}"}`
      : token;
  return fromTagged(JSON.parse(text.replace(STRING_OR_NUMBER, tag)));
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
