import { FatalError } from '../../core/errors.ts';
import { checkTopic, fetchFrom, type Origin } from './fetch.ts';
import { boundsOf, groupOffsets } from './offsets.ts';
import type { Session } from './session.ts';
import type { FromKafkaOptions } from './types.ts';

/** Bounds what one task of an endless source reads, however far behind it is. */
const LINK_OFFSETS_MAX = 20_000;
const LINK_WAIT_MS = 1000;

/** The offsets that one task reads. `end` is not among them. */
export interface Range extends Origin {
  start: number;
  end: number;
  /** The partition was to be read from its earliest, so what has been deleted since may be left out. */
  isFromEarliest?: boolean;
}

export async function firstRanges(session: Session, { from = 'earliest', follow }: FromKafkaOptions): Promise<Range[]> {
  const { topic, call } = session;
  // Before the offsets, so that those of an old topic never get the id of a new one.
  const topicId = await call((cluster) => cluster.topicId());
  const partitions = [...Array(await call((cluster) => cluster.partitionCount())).keys()];
  const earliest = await call((cluster) => boundsOf(session, cluster, 'earliest', partitions));
  const latest = await call((cluster) => boundsOf(session, cluster, 'committed', partitions));
  let starts: Record<number, number> = from === 'latest' ? latest : {};
  if (typeof from === 'object') {
    starts = 'group' in from ? await groupOffsets(session, from.group, partitions) : from.offsets;
    const written = await call((cluster) => boundsOf(session, cluster, 'written', partitions));
    for (const [partition, start] of Object.entries(starts)) {
      const [low, high] = [earliest[Number(partition)], written[Number(partition)]!];
      if (low !== undefined && start >= low && start <= high) continue;
      const truth =
        low === undefined ? `it has ${earliest.length} partitions` : `its offsets there run from ${low} to ${high}`;
      throw new FatalError(`Topic "${topic}" cannot be read from partition ${partition}, offset ${start}: ${truth}.`);
    }
  }
  const ranges = latest.map((end, partition) => ({
    partition,
    topicId,
    start: starts[partition] ?? earliest[partition]!,
    end,
    isFromEarliest: starts[partition] === undefined,
  }));
  return follow ? ranges.map((range) => shortened(range)) : ranges.filter(({ start, end }) => start < end);
}

/** Waits a little for records after a range. If none come, it returns an empty range. */
export function rangeAfter(session: Session, range: Range): Promise<Range> {
  const { partition, end: start } = range;
  return session.call(
    async (cluster) => {
      await checkTopic(cluster, range);
      const topicId = range.topicId ?? (await cluster.topicId());
      let end = (await boundsOf(session, cluster, 'committed', [partition]))[partition]!;
      if (end <= start) end = (await fetchFrom(session, cluster, range, start, LINK_WAIT_MS)).next;
      // Deleted offsets do not count, or a chain that retention has overtaken would need a task for each few of them.
      const earliest = end - start > LINK_OFFSETS_MAX ? await boundsOf(session, cluster, 'earliest', [partition]) : [];
      return shortened({ ...range, topicId, start, end }, earliest[partition]);
    },
    { place: placeOf(partition, start), waitMs: LINK_WAIT_MS },
  );
}

function shortened(range: Range, earliest: number = 0): Range {
  const { start, end } = range;
  return { ...range, end: Math.max(start, Math.min(end, Math.max(start, earliest) + LINK_OFFSETS_MAX)) };
}

export function placeOf(partition: number, offset: number): string {
  return `, partition ${partition}, offset ${offset}`;
}
