// A field of type long holds integers that a number cannot, so those travel as BigInt.
import { randomUUID } from 'node:crypto';

/** Opens a string that stands for an integer. It never leaves this process, so no document can hold it. */
const MARK = randomUUID();
const MARKED = new RegExp(`"${MARK}(-?\\d+)"`, 'g');
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

export function parseJson(text: string): unknown {
  if (!/[:,[]\s*-?\d{16}/.test(text)) return JSON.parse(text);
  const marked = text.replace(STRING_OR_NUMBER, (token) =>
    /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${MARK}${token}"` : token,
  );
  return JSON.parse(marked, (_, value: unknown) =>
    typeof value === 'string' && value.startsWith(MARK) ? BigInt(value.slice(MARK.length)) : value,
  );
}

/** One line of JSON. Throws on what JSON.stringify would empty in silence. */
export function jsonOf(whole: object): string {
  const text = JSON.stringify(whole, (key, value: unknown) => {
    if (value instanceof Map || value instanceof Set || (typeof value === 'number' && !Number.isFinite(value)))
      throw new TypeError(`the field ${JSON.stringify(key)} holds a Map, a Set, NaN or Infinity, which JSON cannot`);
    return typeof value === 'bigint' ? `${MARK}${value}` : value;
  });
  return text.replace(MARKED, '$1');
}
