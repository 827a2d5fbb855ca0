export type UnicodeEncoding = 'utf-8' | 'utf-16le' | 'utf-16be';

/** The encoding that a byte-order mark declares. */
export function markedEncodingOf(bytes: Buffer): UnicodeEncoding | undefined {
  const start = bytes.toString('hex', 0, 3);
  if (start.startsWith('fffe')) return 'utf-16le';
  if (start.startsWith('feff')) return 'utf-16be';
  return start === 'efbbbf' ? 'utf-8' : undefined;
}

/** With no mark, UTF-16 shows in the zero half of a first character that is ASCII. */
export function unmarkedUtf16Of(bytes: Buffer): UnicodeEncoding | undefined {
  if (bytes[1] === 0) return 'utf-16le';
  return bytes[0] === 0 ? 'utf-16be' : undefined;
}

/** Any bytes decode as Windows-1252, so this tells what would come out garbled: a word of another script, or UTF-8. */
export function looksWestern(latin1: string): boolean {
  return !/[\x80-\xff]{4}|\xc3[\x80-\xbf]|\xe2\x80/.test(latin1);
}
