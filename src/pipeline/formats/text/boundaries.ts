import type { SourceFile } from '../format.ts';
import type { Chunks } from './content.ts';
import type { Codec } from './encoding.ts';

export const RECORD_BYTES_MAX = 16 * 2 ** 20;
const BLOCK_BYTES = 2 ** 16;
const TAIL_BYTES = 2 ** 17;

/** Bytes that start where a record starts, and the offsets in them at which records end, line end included. */
export interface Block {
  bytes: Buffer;
  /** The code units of the bytes, as the codec gives them. */
  units: string;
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

/** Pieces that lie side by side in memory need no copy. */
function joinBytes(pieces: Buffer[], length: number): Buffer {
  const [first] = pieces;
  const follows = (piece: Buffer, i: number): boolean =>
    i === 0 ||
    (piece.buffer === first!.buffer && piece.byteOffset === pieces[i - 1]!.byteOffset + pieces[i - 1]!.length);
  return first && pieces.every(follows) ? Buffer.from(first.buffer, first.byteOffset, length) : Buffer.concat(pieces);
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
    const bytes = joinBytes(held, heldBytes);
    const units = codec.units(bytes);
    return { bytes, units, ends: recordEnds(units, delimiter, stride).map((end) => end * codec.unitBytes) };
  };
  for await (const chunk of chunks) {
    for (let at = 0; at < chunk.length; at += BLOCK_BYTES) {
      held.push(chunk.subarray(at, at + BLOCK_BYTES));
      heldBytes += held.at(-1)!.length;
      if (heldBytes < dueBytes) continue;
      const { bytes, units, ends } = scan();
      const end = ends.at(-1) ?? 0;
      if (end > 0) yield { bytes: bytes.subarray(0, end), units: units.slice(0, end / codec.unitBytes), ends };
      heldBytes -= end;
      // From the chunk where it can be, so that what follows lies beside it.
      const last = held.at(-1)!;
      held = [heldBytes <= last.length ? last.subarray(last.length - heldBytes) : bytes.subarray(end)];
      if (heldBytes > RECORD_BYTES_MAX + strideBytes)
        return yield { bytes: held[0]!, units: units.slice(end / codec.unitBytes), ends: [heldBytes] };
      // Doubling keeps the scans of a long record linear.
      dueBytes = Math.max(BLOCK_BYTES, heldBytes * 2);
    }
  }
  const last = scan();
  if (heldBytes > (last.ends.at(-1) ?? 0)) last.ends.push(heldBytes);
  if (heldBytes > 0) yield last;
}

/**
 * What some whole lines of a file show. Only a pass from the start can tell whether they begin within a CSV's quotes, so
 * both cases are followed.
 */
export interface Stretch {
  from: number;
  to: number;
  /** If it begins within quotes, where its first record ends. */
  firstEnd?: number;
  /** Whether it ends within quotes: if it begins outside them, and if within. */
  endsQuoted: [boolean, boolean];
}

/** The stretch between the first line ends after two offsets. `start` is where the file's records begin. */
export async function surveyStretch(
  file: SourceFile,
  start: number,
  range: [from: number, to: number],
  codec: Codec,
  delimiter: string | undefined,
): Promise<Stretch> {
  const lineEndAfter = async (offset: number, limit: number): Promise<number | undefined> => {
    if (offset <= start || offset >= file.size) return Math.min(Math.max(offset, start), file.size);
    const at = start + (Math.ceil((offset - start) / codec.unitBytes) - 1) * codec.unitBytes;
    const end = Math.min(file.size, limit);
    for await (const { ends } of blocksOf(windows(file, at, end), codec, undefined)) {
      // Where the bytes run out there need be no line end.
      const isLineEnd = at + ends[0]! < end || end === file.size;
      return isLineEnd && ends[0]! <= RECORD_BYTES_MAX + codec.unitBytes ? at + ends[0]! : undefined;
    }
    return undefined;
  };
  // A line end that is not found in the range itself belongs to a later one.
  const from = await lineEndAfter(range[0], range[1] + 4 * codec.unitBytes);
  if (from === undefined) return { from: 0, to: 0, endsQuoted: [false, true] };
  const to = await lineEndAfter(range[1], Infinity);
  // A line past the limit. Whoever reads it says so.
  if (to === undefined) return { from, to: file.size, endsQuoted: [false, true] };
  if (delimiter === undefined || from >= to) return { from, to, endsQuoted: [false, true] };
  // A quoted field soon brings both cases to the same state. So the last lines often settle it, and the middle stays unread.
  const tailFrom = to - from > 4 * TAIL_BYTES ? await lineEndAfter(to - TAIL_BYTES, to) : undefined;
  const tail = tailFrom === undefined ? undefined : await followQuotes(file, [tailFrom, to], codec, delimiter, false);
  const isSettled = tail !== undefined && tail.endsQuoted[0] === tail.endsQuoted[1];
  const stretch = await followQuotes(file, [from, to], codec, delimiter, isSettled);
  return isSettled ? { ...stretch, endsQuoted: tail.endsQuoted } : stretch;
}

/** Reads some whole lines. With `stopsEarly` it reads only as far as `firstEnd`. */
async function followQuotes(
  file: SourceFile,
  [from, to]: [number, number],
  codec: Codec,
  delimiter: string,
  stopsEarly: boolean,
): Promise<Stretch> {
  const stretch: Stretch = { from, to, endsQuoted: [false, true] };
  const chunks = stopsEarly ? windows(file, from, to) : file.read(from, to);
  let offset = from;
  for await (const { bytes, units: text } of blocksOf(chunks, codec, undefined, BLOCK_BYTES / 8)) {
    // The last character keeps a CR from passing for half of a CRLF.
    const endsIn = (isQuoted: boolean, stride: number): number[] =>
      recordEnds(`${isQuoted ? '"' : ''}${text}.`, delimiter, stride + Number(isQuoted)).map(
        (end) => end - Number(isQuoted),
      );
    const follow = (isQuoted: boolean): boolean => endsIn(isQuoted, text.length).length === 0;
    if (stretch.firstEnd === undefined) {
      const [end] = endsIn(true, 1);
      if (end !== undefined) stretch.firstEnd = offset + end * codec.unitBytes;
    }
    if (stopsEarly && stretch.firstEnd !== undefined) break;
    const [ifOutside, ifWithin] = stretch.endsQuoted;
    const first = follow(ifOutside);
    stretch.endsQuoted = [first, ifWithin === ifOutside ? first : follow(ifWithin)];
    offset += bytes.length;
  }
  return stretch;
}

/** Where the parts of a file begin, given all its stretches. */
export function cutsOf(stretches: Stretch[], size: number): number[] {
  const cuts: number[] = [];
  let isQuoted = false;
  for (const { from, to, firstEnd, endsQuoted } of stretches) {
    if (from >= to) continue;
    const cut = isQuoted ? firstEnd : from;
    if (cut !== undefined && cut < size && cut > (cuts.at(-1) ?? -1)) cuts.push(cut);
    if (to >= size) break;
    isQuoted = endsQuoted[Number(isQuoted)]!;
  }
  return cuts;
}

async function* windows(file: SourceFile, from: number, to: number): AsyncGenerator<Buffer> {
  for (let at = from, size = BLOCK_BYTES; at < to; at += size, size *= 2) yield* file.read(at, Math.min(at + size, to));
}
