import { isUtf8 } from 'node:buffer';
import { createReadStream } from 'node:fs';
import { DreyError, type ErrorCode, isDreyError, messageOf } from '../core/errors.ts';
import { looksWestern, markedEncodingOf, unmarkedUtf16Of } from '../core/encoding-signs.ts';

export interface TextOptions {
  bytesMax: number;
  /** The code of the error if the text cannot be read. */
  code: ErrorCode;
}

const CAUSES: Record<string, string> = {
  ENOENT: 'there is no such file. Check the path',
  EISDIR: 'it is a folder. Name a file',
  EACCES: 'permission is denied',
};

/** Reads a file as editors save it: UTF-8 or UTF-16, with or without a mark, else Windows-1252. Lines end in LF. */
export function readTextFile(path: string, options: TextOptions): Promise<string> {
  return readText(createReadStream(path), path, options);
}

/** As `readTextFile`, from a stream that messages call `name`. */
export async function readText(source: AsyncIterable<Buffer>, name: string, options: TextOptions): Promise<string> {
  const refuse = (cause: string): DreyError => new DreyError(options.code, `Cannot read ${name}: ${cause}.`);
  const chunks: Buffer[] = [];
  let sizeBytes = 0;
  try {
    for await (const chunk of source) {
      sizeBytes += chunk.length;
      if (sizeBytes > options.bytesMax) throw refuse(`it is over the limit of ${options.bytesMax} bytes`);
      chunks.push(chunk);
    }
  } catch (error) {
    if (isDreyError(error)) throw error;
    throw refuse(CAUSES[(error as NodeJS.ErrnoException).code ?? ''] ?? messageOf(error));
  }
  const text = await decode(Buffer.concat(chunks));
  if (text === undefined || text.includes('\0')) throw refuse('it is not text in a known encoding. Save it as UTF-8');
  return text.replace(/\r\n?/g, '\n');
}

async function decode(bytes: Buffer): Promise<string | undefined> {
  const encoding = markedEncodingOf(bytes) ?? unmarkedUtf16Of(bytes) ?? (isUtf8(bytes) ? 'utf-8' : undefined);
  if (encoding === undefined) return decodeWestern(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

async function decodeWestern(bytes: Buffer): Promise<string | undefined> {
  if (!looksWestern(bytes.toString('latin1'))) return undefined;
  // Node's own decoder reads Windows-1252 as Latin-1, which loses the euro sign and curly quotes.
  return (await import('iconv-lite')).default.decode(bytes, 'windows-1252');
}
