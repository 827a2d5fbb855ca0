import { isUtf8 } from 'node:buffer';
import { FatalError } from '../../../core/errors.ts';
import { looksWestern, markedEncodingOf, unmarkedUtf16Of } from '../../../core/encoding-signs.ts';
import { HEAD_BYTES } from './content.ts';

/** Windows-1252 that was guessed, not declared, so the whole file must look like it. */
const GUESSED = 'western';

export interface Codec {
  name: string;
  unitBytes: 1 | 2;
  /** One character for each whole code unit, so that ASCII can be found at known offsets without decoding. */
  units(bytes: Buffer): string;
  /** Decodes ranges of these bytes into strings that share no memory. Returns undefined for bytes that do not fit. */
  decoder(bytes: Buffer): (from: number, to: number) => string | undefined;
}

/** A file's encoding, and the offset of its text. */
export function encodingOf(fileName: string, head: Buffer, wanted?: string): { encoding: string; from: number } {
  if (/^(fffe0000|0000feff)/.test(head.toString('hex', 0, 4)))
    throw new FatalError(`${fileName} is in UTF-32, which cannot be read. Save it as UTF-8.`);
  const marked = markedEncodingOf(head);
  if (marked) return { encoding: marked, from: marked === 'utf-8' ? 3 : 2 };
  const isEitherOrder = wanted === undefined || /^utf-?16$/i.test(wanted);
  const encoding = (isEitherOrder ? unmarkedUtf16Of(head) : undefined) ?? wanted;
  if (encoding !== undefined) return { encoding, from: 0 };
  if (head.includes(0))
    throw new FatalError(`${fileName} holds zero bytes, so it is not text. Set format or encoding, or narrow glob.`);
  let end = head.length;
  // The head may stop inside a character.
  if (end >= HEAD_BYTES) while (end > head.length - 4 && head[--end]! >> 6 === 2);
  const isWestern = !isUtf8(head.subarray(0, end)) && looksWestern(head.toString('latin1'));
  return { encoding: isWestern ? GUESSED : 'utf-8', from: 0 };
}

export async function codecOf(encoding: string): Promise<Codec> {
  const key = encoding.toLowerCase().replace(/[^a-z\d]/g, '');
  if (key === 'utf8') return UTF8;
  if (/^(utf16(le|be)?|ucs2)$/.test(key)) return utf16(key === 'utf16be');
  const iconv = (await import('iconv-lite')).default;
  const isGuess = encoding === GUESSED;
  const name = isGuess ? 'Windows-1252' : encoding;
  const syntax = '\r\n\t",;|+&a';
  if (!iconv.encodingExists(name) || iconv.encode(syntax, name).toString('latin1') !== syntax)
    throw new FatalError(`The encoding ${JSON.stringify(name)} cannot be read. Name one such as "windows-1252".`);
  return {
    name,
    unitBytes: 1,
    units: latin1,
    decoder: (bytes) => (from, to) => {
      const raw = bytes.toString('latin1', from, to);
      if (!/[\x80-\xff]/.test(raw)) return raw;
      const text = iconv.decode(bytes.subarray(from, to), name);
      return text.includes('\ufffd') || (isGuess && !looksWestern(raw)) ? undefined : text;
    },
  };
}

function latin1(bytes: Buffer): string {
  return bytes.toString('latin1');
}

const UTF8: Codec = {
  name: 'UTF-8',
  unitBytes: 1,
  units: latin1,
  decoder(bytes) {
    const allFit = isUtf8(bytes);
    return (from, to) => (allFit || isUtf8(bytes.subarray(from, to)) ? bytes.toString('utf8', from, to) : undefined);
  },
};

function utf16(isBigEndian: boolean): Codec {
  const little = (bytes: Buffer): Buffer =>
    isBigEndian ? Buffer.from(bytes.subarray(0, bytes.length & ~1)).swap16() : bytes;
  return {
    name: 'UTF-16',
    unitBytes: 2,
    units: (bytes) => little(bytes).toString('utf16le'),
    decoder(stored) {
      const bytes = little(stored);
      return (from, to) => {
        const text = bytes.toString('utf16le', from, to);
        return (to - from) % 2 === 1 || /\p{Surrogate}/u.test(text) ? undefined : text;
      };
    },
  };
}
