import { randomUUID } from 'node:crypto';
import { DreyError } from '../../core/errors.ts';
import type { TaskContext } from '../../tasks/context.ts';
import { decodeValue, encodeUnbounded } from '../../tasks/values/codec.ts';
import { inBatches, type Batches } from '../plan/flow.ts';

const MAP = 'drey:pipeline';
const CHUNK_LENGTH = 256 * 1024;
/** For all of a task's lanes together. */
const BUFFERED_LENGTH_MAX = 8 * 1024 * 1024;
/** Items are encoded this many at a time, as one line. */
const LINE_ITEMS = 200;

/** A parcel is what one task sent down one lane, as `count` entries of a map under `key` and a number. Joined, they are lines of encoded arrays. */
export interface Parcel {
  lane: number;
  key: string;
  count: number;
  /** The characters that its items would add to one array, however they fell into lines. */
  length: number;
}

/**
 * Stores what one attempt sends. Its keys are its own, and only the attempt that commits gets its parcels into a join's
 * values, so what a failed or doubled one wrote is never read.
 */
export async function writeParcels(
  ctx: TaskContext,
  routed: AsyncIterable<[number, unknown[]]> | Iterable<[number, unknown[]]>,
): Promise<Parcel[]> {
  const map = ctx.getMap<string, string>(MAP);
  const writer = randomUUID();
  const lanes = new Map<number, { parcel: Parcel; text: string }>();
  let buffered = 0;
  const drain = async (lane: { parcel: Parcel; text: string }, lengthMin: number): Promise<void> => {
    while (lane.text.length >= lengthMin) {
      const chunk = lane.text.slice(0, CHUNK_LENGTH);
      lane.text = lane.text.slice(CHUNK_LENGTH);
      buffered -= chunk.length;
      await map.set(`${lane.parcel.key}.${lane.parcel.count++}`, chunk);
    }
  };
  const drainAll = (): Promise<unknown> => Promise.all(Array.from(lanes.values(), (lane) => drain(lane, 1)));

  for await (const [number, items] of routed) {
    const lane = lanes.get(number) ?? {
      parcel: { lane: number, key: `${writer}.${number}`, count: 0, length: 0 },
      text: '',
    };
    lanes.set(number, lane);
    for (const part of inBatches(items, LINE_ITEMS)) {
      const line = `${encodeUnbounded(part, 'An item that goes to another task')}\n`;
      lane.text += line;
      buffered += line.length;
      lane.parcel.length += line.length - '[]'.length;
      if (lane.text.length >= CHUNK_LENGTH) await drain(lane, CHUNK_LENGTH);
    }
    if (buffered > BUFFERED_LENGTH_MAX) await drainAll();
  }
  await drainAll();
  return Array.from(lanes.values(), ({ parcel }) => parcel).filter(({ count }) => count > 0);
}

export async function* readParcel(ctx: TaskContext, { key, count }: Parcel): Batches {
  const map = ctx.getMap<string, string>(MAP);
  let rest = '';
  for (let i = 0; i < count; i++) {
    const chunk = await map.get(`${key}.${i}`);
    if (chunk === null)
      throw new DreyError(
        'DATA_LOST',
        "Hazelcast lost data while the algorithm ran: some of a pipeline's items are missing.",
      );
    const lines = chunk.split('\n');
    lines[0] = rest + lines[0]!;
    rest = lines.pop()!;
    yield* inBatches(lines.flatMap((line) => decodeValue(line) as unknown[]));
  }
}

export async function readAll(ctx: TaskContext, parcels: Parcel[]): Promise<unknown[]> {
  const items: unknown[] = [];
  for (const parcel of parcels) for await (const batch of readParcel(ctx, parcel)) items.push(...batch);
  return items;
}
