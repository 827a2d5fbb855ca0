import type { SourceFile } from '../format.ts';
import type { Chunks } from './content.ts';
import type { Codec } from './encoding.ts';

export const RECORD_BYTES_MAX = 16 * 2 ** 20;
const BLOCK_BYTES = 2 ** 16;

/** Bytes that start where a record starts, and the offsets in them at which records end, line end included. */
export interface Block {
  bytes: Buffer;
  ends: number[];
}

/**
 * Where records end, in a text that starts with one: the first end after each `stride` characters.
 * With a delimiter it is CSV, where a quote at the start of a field hides line ends until it closes.
 */
export function recordEnds(text: string, delimiter: string | undefined, stride = 1): number[] {
  const find = (char: string, from: number): number => {
    const at = text.indexOf(char, from);
    return at < 0 ? text.length : at;
  };
  const ends: number[] = [];
  const delimiterCode = delimiter?.charCodeAt(0);
  let quote = delimiter === undefined ? text.length : find('"', 0);
  let lf = -1;
  let cr = -1;
  for (let at = stride - 1; at < text.length;) {
    if (lf < at) lf = find('\n', at);
    if (cr < at) cr = find('\r', at);
    const end = Math.min(lf, cr);
    // A CR that comes last may be half of a CRLF.
    if (end === text.length || (cr === text.length - 1 && end === cr)) break;
    while (quote < end) {
      const before = quote === 0 ? 10 : text.charCodeAt(quote - 1);
      const isAfterSpaced = before === 32 && quote > 1 && text.slice(quote - 2, quote) === delimiter;
      if (before === delimiterCode || isAfterSpaced || before === 10 || before === 13) {
        quote = find('"', quote + 1);
        while (text.charCodeAt(quote + 1) === 34) quote = find('"', quote + 2);
        at = Math.max(at, quote);
      }
      quote = find('"', quote + 1);
    }
    if (at > end) continue;
    const next = end === cr && lf === cr + 1 ? end + 2 : end + 1;
    ends.push(next);
    at = next + stride - 1;
  }
  return ends;
}

/** Cuts bytes at record ends. It stops at a record that is far past the limit, having given its start as a record. */
export async function* blocksOf(
  chunks: Chunks,
  codec: Codec,
  delimiter: string | undefined,
  strideBytes = 1,
): AsyncGenerator<Block> {
  const stride = Math.ceil(strideBytes / codec.unitBytes);
  let held: Buffer[] = [];
  let heldBytes = 0;
  let dueBytes = BLOCK_BYTES;
  const scan = (): Block => {
    const bytes = Buffer.concat(held);
    return { bytes, ends: recordEnds(codec.units(bytes), delimiter, stride).map((end) => end * codec.unitBytes) };
  };
  for await (const chunk of chunks) {
    for (let at = 0; at < chunk.length; at += BLOCK_BYTES) {
      held.push(chunk.subarray(at, at + BLOCK_BYTES));
      heldBytes += held.at(-1)!.length;
      if (heldBytes < dueBytes) continue;
      const { bytes, ends } = scan();
      const end = ends.at(-1) ?? 0;
      if (end > 0) yield { bytes: bytes.subarray(0, end), ends };
      held = [bytes.subarray(end)];
      heldBytes -= end;
      if (heldBytes > RECORD_BYTES_MAX + strideBytes) return yield { bytes: held[0]!, ends: [heldBytes] };
      // Doubling keeps the scans of a long record linear.
      dueBytes = Math.max(BLOCK_BYTES, heldBytes * 2);
    }
  }
  const last = scan();
  if (heldBytes > (last.ends.at(-1) ?? 0)) last.ends.push(heldBytes);
  if (heldBytes > 0) yield last;
}

/** Where each part of a CSV file ends. Only a pass from the start can tell which line ends are within quotes. */
export async function csvCuts(
  file: SourceFile,
  from: number,
  splitBytes: number,
  codec: Codec,
  delimiter: string,
): Promise<number[]> {
  const cuts: number[] = [];
  let offset = from;
  const strideBytes = Math.min(Math.ceil(splitBytes / 8), BLOCK_BYTES / 8);
  for await (const { bytes, ends } of blocksOf(file.read(from), codec, delimiter, strideBytes)) {
    for (const end of ends) if (offset + end - (cuts.at(-1) ?? from) >= splitBytes) cuts.push(offset + end);
    offset += bytes.length;
    if (file.size - (cuts.at(-1) ?? from) <= splitBytes) break;
  }
  return cuts;
}

/** Where each part of a file of lines ends, from a short look at each place. */
export async function lineCuts(file: SourceFile, from: number, splitBytes: number, codec: Codec): Promise<number[]> {
  const cuts: number[] = [];
  const stepBytes = Math.ceil(splitBytes / codec.unitBytes) * codec.unitBytes;
  for (let at = from + stepBytes - codec.unitBytes; at < file.size; at += stepBytes - codec.unitBytes) {
    for await (const { ends } of blocksOf(windows(file, at), codec, undefined)) {
      at += ends[0]!;
      break;
    }
    cuts.push(at);
  }
  return cuts;
}

async function* windows(file: SourceFile, from: number): AsyncGenerator<Buffer> {
  for (let at = from, size = BLOCK_BYTES; at < file.size; at += size, size *= 2)
    yield* file.read(at, Math.min(at + size, file.size));
}
