import { decodeValue, encodeCanonical, encodeValue } from '../values/codec.ts';

const SUSPECT = /\de[+-]|\d{19}/;
const TOKEN = /\\.|"|\d[\d.]*(?:e[+-]\d+)?/g;

/**
 * A value as a map stores it. A member reads a number with no decimal point as a 64-bit integer, and fails the whole
 * query on one that is not, such as 1e-7 or 10000000000000000000. So those get a point.
 */
export function encodeDocument(value: unknown, subject: string): string {
  const text = encodeValue(value, subject);
  if (!SUSPECT.test(text)) return text;
  let quoted = false;
  return text.replace(TOKEN, (token) => {
    if (token === '"') quoted = !quoted;
    return quoted || token.includes('.') || !SUSPECT.test(token) ? token : token.replace(/^\d+/, '$&.0');
  });
}

export function readDocument<Value>(text: string | null): Value | null {
  return text === null ? null : (decodeValue(text) as Value);
}

/** Documents keep the order of their keys, so equal values may be different texts. */
export function holds(text: string, canonical: string): boolean {
  return text === canonical || encodeCanonical(decodeValue(text)) === canonical;
}
