import { DreyError } from '../../core/errors.ts';
import { joinLines, splitLines } from '../../core/protocol/lines.ts';
import { SHUFFLE, type ShuffleFiles, type TaskContext } from '../../tasks/context.ts';
import { Attachments, decodeBlob, encodeBlob, packedIn, sizeOf } from '../../tasks/values/blob.ts';
import { decodeValue, packValue, unpackValue } from '../../tasks/values/codec.ts';
import { inBatches, type Batches } from '../plan/flow.ts';

const FRAME_BYTES = 256 * 1024;
const LENGTH_BYTES = 4;
/** For all of a task's lanes together. */
const PARCEL_BYTES = 8 * 1024 * 1024;
/** Items are encoded up to this many at a time, as one line. */
const LINE_ITEMS = 200;
/** A sort holds a window of every parcel at once. */
const WINDOW_BYTES = 512 * 1024;
const PARCELS_AHEAD = 8;

/**
 * Some of what one task sent, as one file: its lanes in order, each as frames. A frame is its length, then a blob whose
 * lines are arrays of items.
 */
export interface Parcel {
  key: string;
  /** How many bytes each lane takes. */
  sizes: number[];
  /** What its items would add to one array, at the least. */
  length: number;
}

/** Format 1 had one for each task and lane, as `count` entries of a map. Joined, they are the lines. */
export interface MapParcel {
  lane: number;
  key: string;
  count: number;
  length: number;
}

export type AnyParcel = Parcel | MapParcel;

/** The lanes from one up to, but not including, another, of so many. */
export interface Lanes {
  from: number;
  to: number;
  of: number;
}

export const ALL_LANES: Lanes = { from: 0, to: 1, of: 1 };

/**
 * Stores what one attempt sends. Its files are its own, and only the attempt that commits gets its parcels into a join's
 * values, so what a failed or doubled one wrote is never read. A number past the last lane goes round, in a new parcel.
 */
export async function writeParcels(
  ctx: TaskContext,
  routed: AsyncIterable<[number, unknown[]]>,
  laneCount: number,
): Promise<Parcel[]> {
  const parcels: Parcel[] = [];
  let [lanes, attachments] = [new Map<number, string[]>(), new Attachments()];
  let [bytes, length, round, lineItems] = [0, 0, 0, 1];
  const flush = async (): Promise<void> => {
    if (lanes.size === 0) return;
    const framed = Array.from({ length: laneCount }, (_, lane) => framesOf(lanes.get(lane) ?? [], attachments));
    const parcel = { sizes: framed.map(sizeOf), length };
    [lanes, attachments, bytes, length] = [new Map(), new Attachments(), 0, 0];
    parcels.push({ key: await filesOf(ctx).write(framed.flat()), ...parcel });
  };

  for await (const [number, items] of routed) {
    if (Math.floor(number / laneCount) !== round) await flush();
    round = Math.floor(number / laneCount);
    for (let at = 0; at < items.length;) {
      const part = items.slice(at, (at += lineItems));
      const before = attachments.bytes;
      const line = attachments.add(packValue(part, 'An item that goes to another task', Infinity));
      const attached = attachments.bytes - before;
      if (!lanes.get(number % laneCount)?.push(line)) lanes.set(number % laneCount, [line]);
      bytes += line.length + attached;
      length += attached || line.length - '[]'.length;
      lineItems = Math.max(1, Math.min(LINE_ITEMS, Math.floor((FRAME_BYTES * part.length) / (line.length + attached))));
      if (bytes >= PARCEL_BYTES) await flush();
    }
  }
  await flush();
  return parcels;
}

function framesOf(lines: string[], attachments: Attachments): (string | Uint8Array)[] {
  const pieces: (string | Uint8Array)[] = [];
  for (let from = 0, to = 0; from < lines.length; from = to) {
    for (let bytes = 0; to < lines.length && bytes < FRAME_BYTES; to++) bytes += attachments.lengthOf(lines[to]!);
    const frame = encodeBlob({ text: joinLines(lines.slice(from, to)), attachments });
    const head = Buffer.alloc(LENGTH_BYTES);
    head.writeUInt32LE(sizeOf(frame));
    pieces.push(head);
    for (const piece of frame) pieces.push(piece);
  }
  return pieces;
}

/** How many bytes a parcel has in each lane. */
export function sizesOf(parcel: AnyParcel, laneCount: number): number[] {
  if ('sizes' in parcel) return parcel.sizes;
  return Array.from({ length: laneCount }, (_, lane) => (lane === parcel.lane % laneCount ? parcel.length : 0));
}

/** For each parcel that has any, its items in these lanes. Reading one starts to fetch the next few. */
export function readParcels(ctx: TaskContext, parcels: readonly AnyParcel[], lanes: Lanes): Batches[] {
  const sumOf = (sizes: number[], end: number): number => sizes.slice(0, end).reduce((sum, size) => sum + size, 0);
  const ranges = parcels.flatMap((parcel) => {
    const [from, to] = [lanes.from, lanes.to].map((end) => sumOf(sizesOf(parcel, lanes.of), end)) as [number, number];
    return to > from ? { parcel, from, to, first: undefined as Promise<Buffer> | undefined } : [];
  });
  const fetch = (key: string, from: number, to: number, bytesMin: number = 0): Promise<Buffer> =>
    filesOf(ctx).read(key, from, Math.min(to, from + Math.max(WINDOW_BYTES, bytesMin)));
  let fetched = 0;

  async function* read(index: number): Batches {
    for (; fetched < Math.min(ranges.length, index + PARCELS_AHEAD); fetched++) {
      const next = ranges[fetched]!;
      // Its failure is met when it is read.
      if ('sizes' in next.parcel) (next.first = fetch(next.parcel.key, next.from, next.to)).catch(() => {});
    }
    const range = ranges[index]!;
    const { parcel, from, to } = range;
    if (!('sizes' in parcel)) return yield* readMapParcel(ctx, parcel);
    let held = await (range.first ?? fetch(parcel.key, from, to));
    range.first = undefined;
    for (let at = from + held.length; held.length > 0 || at < to;) {
      const end = LENGTH_BYTES + (held.length < LENGTH_BYTES ? 0 : held.readUInt32LE());
      if (held.length < end) {
        if (at >= to)
          throw new DreyError('DATA_LOST', "Some of a pipeline's items were damaged where they were stored.");
        const more = await fetch(parcel.key, at, to, end - held.length);
        at += more.length;
        held = Buffer.concat([held, more]);
        continue;
      }
      const blob = decodeBlob(held.subarray(LENGTH_BYTES, end));
      held = held.subarray(end);
      yield* inBatches(splitLines(blob.text).flatMap((line) => unpackValue(packedIn(blob, line)) as unknown[]));
    }
  }
  return ranges.map((_, index) => read(index));
}

export async function readAll(ctx: TaskContext, parcels: readonly AnyParcel[]): Promise<unknown[]> {
  const items: unknown[] = [];
  for (const batches of readParcels(ctx, parcels, ALL_LANES)) for await (const batch of batches) items.push(...batch);
  return items;
}

async function* readMapParcel(ctx: TaskContext, { key, count }: MapParcel): Batches {
  const map = ctx.getMap<string, string>('drey:pipeline');
  let rest = '';
  for (let i = 0; i < count; i++) {
    const chunk = await map.get(`${key}.${i}`);
    if (chunk === null)
      throw new DreyError(
        'DATA_LOST',
        "Hazelcast lost data while the algorithm ran: some of a pipeline's items are missing.",
      );
    const lines = splitLines(chunk);
    lines[0] = rest + lines[0]!;
    rest = lines.pop()!;
    yield* inBatches(lines.flatMap((line) => decodeValue(line) as unknown[]));
  }
}

function filesOf(ctx: TaskContext): ShuffleFiles {
  return Reflect.get(ctx, SHUFFLE) as ShuffleFiles;
}
