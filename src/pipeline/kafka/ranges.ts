import { FatalError } from '../../core/errors.ts';
import { fetchFrom, READ_COMMITTED } from './fetch.ts';
import { groupOffsets, type Session } from './session.ts';
import type { FromKafkaOptions } from './types.ts';

const EARLIEST = -2n;
const LATEST = -1n;
/** Bounds what one task of an endless source reads, however far behind it is. */
const LINK_OFFSETS_MAX = 20_000;
const LINK_WAIT_MS = 1000;

/** The offsets that one task reads. `end` is not among them. */
export interface Range {
  partition: number;
  start: number;
  end: number;
}

/** By partition. The latest stops before any open transaction. */
async function offsetsAt(
  session: Session,
  topic: string,
  timestamp: bigint,
  isolationLevel: number = READ_COMMITTED,
): Promise<number[]> {
  const found = await session.guard(() => session.consumer.listOffsets({ topics: [topic], timestamp, isolationLevel }));
  return found.get(topic)!.map(Number);
}

export async function firstRanges(
  session: Session,
  { topic, from = 'earliest', follow }: FromKafkaOptions,
): Promise<Range[]> {
  const earliest = await offsetsAt(session, topic, EARLIEST);
  const latest = await offsetsAt(session, topic, LATEST);
  let starts: Record<number, number> = from === 'latest' ? latest : earliest;
  if (typeof from === 'object') {
    starts = 'group' in from ? await session.guard(() => groupOffsets(session, from.group, topic)) : from.offsets;
    const written = await offsetsAt(session, topic, LATEST, 0);
    for (const [partition, start] of Object.entries(starts)) {
      const [low, high] = [earliest[Number(partition)], written[Number(partition)]!];
      if (low !== undefined && start >= low && start <= high) continue;
      const truth =
        low === undefined ? `it has ${earliest.length} partitions` : `its offsets there run from ${low} to ${high}`;
      throw new FatalError(`Topic "${topic}" cannot be read from partition ${partition}, offset ${start}: ${truth}.`);
    }
  }
  const ranges = latest.map((end, partition) => ({ partition, start: starts[partition] ?? earliest[partition]!, end }));
  return follow ? ranges.map(shortened) : ranges.filter(({ start, end }) => start < end);
}

/** Waits a little for records after a range. If none come, it returns an empty range. */
export async function rangeAfter(session: Session, topic: string, { partition, end: start }: Range): Promise<Range> {
  const latest = async (): Promise<number> => (await offsetsAt(session, topic, LATEST))[partition]!;
  let end = await latest();
  if (end <= start) {
    const { next } = await session.guard(
      () => fetchFrom(session, partition, start, LINK_WAIT_MS),
      placeOf(partition, start),
    );
    end = next;
  }
  return shortened({ partition, start, end });
}

function shortened({ partition, start, end }: Range): Range {
  return { partition, start, end: Math.max(start, Math.min(end, start + LINK_OFFSETS_MAX)) };
}

export function placeOf(partition: number, offset: number): string {
  return `, partition ${partition}, offset ${offset}`;
}
