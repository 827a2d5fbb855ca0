import type * as Client from '@platformatic/kafka';
import { FatalError, messageOf } from '../../core/errors.ts';
import { batchesOf, type Batch, type RawRecord } from './batch.ts';
import type { Connections } from './connections.ts';
import { boundsOf, READ_COMMITTED } from './offsets.ts';
import type { Session } from './session.ts';

const FETCH = 1;
/** The first that carries zstd, and the last that only a leader answers. A former leader may lag. */
const VERSION = 10;
const FETCH_BYTES = 1024 * 1024;
const OFFSET_OUT_OF_RANGE = 1;

interface Reply {
  errorCode: number;
  aborted: { producerId: bigint; firstOffset: number }[];
  bytes: Buffer;
}

interface Fetched {
  records: RawRecord[];
  /** The offset to ask for next. */
  next: number;
  /** All before `next` has been deleted. */
  isGone?: boolean;
}

export interface Origin {
  partition: number;
  /** Tells the topic from a later one of its name. A split that an earlier release stored has none. */
  topicId?: string;
}

export async function checkTopic(cluster: Connections, { topicId }: Origin, broker?: Client.Connection): Promise<void> {
  if (topicId && topicId !== ((await cluster.topicId(broker)) ?? topicId))
    throw new FatalError(
      'the topic was deleted and created again while it was read, so its offsets now mean other records. Run the pipeline again to read the new topic',
    );
}

/** The committed records from `offset` on that one request brings. */
export async function fetchFrom(
  session: Session,
  cluster: Connections,
  origin: Origin,
  offset: number,
  waitMs: number,
): Promise<Fetched> {
  const { library } = session;
  const { partition } = origin;
  // A new topic may lack the partition, whose leader would then be waited for.
  await checkTopic(cluster, origin);
  const leader = await cluster.leaderOf(partition);
  const reply = await send(session, leader, partition, offset, waitMs);
  // Before Kafka 3.1 a fetch knows a topic only by name, so only a look afterwards says which one answered.
  await checkTopic(cluster, origin, leader);
  if (reply.errorCode === OFFSET_OUT_OF_RANGE) {
    const earliest = (await boundsOf(session, cluster, 'earliest', [partition]))[partition]!;
    if (earliest > offset) return { records: [], next: earliest, isGone: true };
  }
  if (reply.errorCode !== 0) throw new library.ProtocolError(reply.errorCode);
  try {
    const batches = batchesOf(library, reply.bytes);
    const records = await committedOf(batches, reply);
    // A reply holds whole batches, so it can start early.
    return { records: records.filter((record) => record.offset >= offset), next: batches.at(-1)?.next ?? offset };
  } catch (error) {
    throw new FatalError(`a batch of records cannot be read: ${messageOf(error)}`);
  }
}

/** The client's own Fetch would decode the batches too. */
function send(
  { library, topic }: Session,
  leader: Client.Connection,
  partition: number,
  offset: number,
  waitMs: number,
): Promise<Reply> {
  const request = (): Client.Writer =>
    library.Writer.create()
      .appendInt32(-1) // Not a replica.
      .appendInt32(waitMs)
      .appendInt32(1) // The bytes worth an answer.
      .appendInt32(FETCH_BYTES)
      .appendInt8(READ_COMMITTED)
      .appendInt32(0) // No fetch session, which the broker would keep long after this task,
      .appendInt32(-1) // and no new one.
      .appendInt32(1) // One topic.
      .appendString(topic, false)
      .appendInt32(1) // One partition.
      .appendInt32(partition)
      .appendInt32(-1) // Any epoch of the leader.
      .appendInt64(BigInt(offset))
      .appendInt64(-1n) // A replica's earliest offset.
      .appendInt32(FETCH_BYTES)
      .appendInt32(0); // No topics to forget.
  const parse: Client.ResponseParser<Reply> = (_id, _key, _version, reader) => replyOf(reader);
  return library.createAPI<[], Reply>(FETCH, VERSION, request, parse, false, false).async(leader);
}

function replyOf(reader: Client.Reader): Reply {
  const list = <Item>(read: () => Item): Item[] => reader.readArray(read, false, false);
  // Skipped, in turn: the throttle time, the session, the topic, the partition, and three of its offsets.
  const overallCode = reader.skip(4).readInt16();
  reader.skip(4);
  const topics = list(() => {
    reader.readString(false);
    return list(() => {
      const errorCode = reader.skip(4).readInt16();
      reader.skip(24);
      const aborted = list(() => ({ producerId: reader.readInt64(), firstOffset: Number(reader.readInt64()) }));
      return { errorCode, aborted, bytes: reader.readBytes(false) };
    });
  });
  // A broker that throttles us answers with no topics.
  return topics[0]?.[0] ?? { errorCode: overallCode, aborted: [], bytes: Buffer.alloc(0) };
}

async function committedOf(batches: Batch[], { aborted }: Reply): Promise<RawRecord[]> {
  const ahead = aborted.toSorted((a, b) => b.firstOffset - a.firstOffset);
  const aborting = new Set<bigint | undefined>();
  const committed: RawRecord[][] = [];
  for (const batch of batches) {
    while (ahead.length > 0 && ahead.at(-1)!.firstOffset < batch.next) aborting.add(ahead.pop()!.producerId);
    if (batch.isControl) {
      const isAbortMarker = (await batch.records())[0]?.key?.readInt16BE(2) === 0;
      if (isAbortMarker) aborting.delete(batch.producerId);
    } else if (!aborting.has(batch.producerId)) committed.push(await batch.records());
  }
  return committed.flat();
}
