import type { Connections } from './connections.ts';
import type { Session } from './session.ts';

const CONSUMER = -1;
export const READ_COMMITTED = 1;

/** `committed` stops before any open transaction, and `written` does not. */
const BOUNDS = {
  earliest: { timestamp: -2n, isolation: READ_COMMITTED },
  committed: { timestamp: -1n, isolation: READ_COMMITTED },
  written: { timestamp: -1n, isolation: 0 },
};

/** One end of each of these partitions, by partition. */
export async function boundsOf(
  { library, topic }: Session,
  cluster: Connections,
  bound: keyof typeof BOUNDS,
  partitions: number[],
): Promise<number[]> {
  const { timestamp, isolation } = BOUNDS[bound];
  const offsets: number[] = [];
  await cluster.askLeaders(partitions, async (leader, led) => {
    const wanted = led.map((partitionIndex) => ({ partitionIndex, currentLeaderEpoch: -1, timestamp }));
    const request = [{ name: topic, partitions: wanted }];
    const { topics } = await library.listOffsetsV5.api.async(leader, CONSUMER, isolation, request);
    for (const { partitionIndex, offset } of topics[0]!.partitions) offsets[partitionIndex] = Number(offset);
  });
  return offsets;
}

/** A group's committed offsets by partition, once no transaction that could change them is open. */
export async function groupOffsets(
  { library, topic, call }: Session,
  groupId: string,
  partitionIndexes: number[],
): Promise<Record<number, number>> {
  const request = [{ groupId, memberEpoch: -1, topics: [{ name: topic, partitionIndexes }] }];
  const { groups } = await call(
    async (cluster) => library.offsetFetchV8.api.async(await cluster.coordinatorOf('GROUP', groupId), request, true),
    { place: `, group "${groupId}"` },
  );
  return Object.fromEntries(
    (groups[0]?.topics[0]?.partitions ?? [])
      .filter((one) => one.committedOffset >= 0n)
      .map((one) => [one.partitionIndex, Number(one.committedOffset)]),
  );
}
