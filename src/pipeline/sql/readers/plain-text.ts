// Whether DuckDB will either read some whole lines as we do, or refuse them. Each text has a character for each byte.
import { hasLongNumber } from '../exact-json.ts';

const [LF, SPACE, QUOTE] = [10, 32, 34];
/** The first bytes, in UTF-8, of the white space beyond ASCII. */
const WIDE_SPACE_STARTS = [0xc2, 0xe1, 0xe2, 0xe3];

export function isPlainCsv(text: string, delimiter: string): boolean {
  // It drops a byte-order mark, and a last cell of NUL.
  if (text.includes('\xef\xbb\xbf') || text.includes('\0')) return false;
  for (let at = text.indexOf('\r'); at >= 0; at = text.indexOf('\r', at + 1))
    if (text.charCodeAt(at + 1) !== LF) return false;
  return !hasSpacedQuote(text, delimiter.charCodeAt(0)) && !hasBlankRow(text, delimiter);
}

/** DuckDB opens quotes after spaces too, and lets them open again after they have closed. */
function hasSpacedQuote(text: string, separator: number): boolean {
  for (let at = text.indexOf('"', 1); at >= 0; at = text.indexOf('"', at + 1)) {
    let before = at - 1;
    while (before >= 0 && text.charCodeAt(before) === SPACE) before--;
    const code = before < 0 ? LF : text.charCodeAt(before);
    if (before < at - 1 && (code === separator || code === LF || code === QUOTE)) return true;
  }
  return false;
}

/** DuckDB keeps a row of blank cells. */
function hasBlankRow(text: string, delimiter: string): boolean {
  const separator = delimiter.charCodeAt(0);
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === LF) return true;
    if (code <= SPACE || code === QUOTE || code === separator) continue;
    const found = text.indexOf('\n', at);
    const end = found < 0 ? text.length : found;
    const mayBeBlank = code > 127 && WIDE_SPACE_STARTS.includes(code);
    if (mayBeBlank && /^[\s"]*$/.test(Buffer.from(text.slice(at, end), 'latin1').toString().replaceAll(delimiter, '')))
      return true;
    if (end >= text.length - 1) return false;
    at = end;
  }
  return true;
}

/**
 * DuckDB takes a line of null for a row, allows a comma before a closing bracket, and reads a decimal by way of a double.
 * `keys` are those that it would not understand, in quotes.
 */
export function isPlainJson(text: string, keys: string[], hasDecimals: boolean): boolean {
  return (
    !/^[ \t]*n|,[ \t]*[\]}]/m.test(text) &&
    !keys.some((key) => text.includes(key)) &&
    !(hasDecimals && hasLongNumber(text))
  );
}
