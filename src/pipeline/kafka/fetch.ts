import { promisify } from 'node:util';
import type { fetchV17, RecordsBatch } from '@platformatic/kafka';
import type { Session } from './session.ts';

export const READ_COMMITTED = 1;
const FETCH_BYTES = 1024 * 1024;
const LOG_APPEND_TIME = 8;
const TRANSACTIONAL = 16;
const CONTROL = 32;

export interface RawRecord {
  key: Buffer | null;
  value: Buffer | null;
  headers: [Buffer | null, Buffer | null][];
  timestampMs: number;
  offset: number;
}

/**
 * The committed records from `offset` on that one request brings, and the offset to ask for next. It sends the request
 * itself, since the client's `fetch` lets aborted records through, and throws on the marker of an empty transaction.
 */
export async function fetchFrom(
  { library, consumer, topic }: Session,
  partition: number,
  offset: number,
  waitMs: number,
): Promise<{ records: RawRecord[]; next: number }> {
  const { leader } = topic.partitions[partition]!;
  const connection = (await consumer.connectToBrokers([leader])).get(leader);
  if (!connection) throw new Error('the partition has no leader');
  const api = (await promisify(consumer[library.kGetApi].bind(consumer))('Fetch')) as unknown as typeof fetchV17.api;
  const wanted = {
    partition,
    fetchOffset: BigInt(offset),
    partitionMaxBytes: FETCH_BYTES,
    currentLeaderEpoch: -1,
    lastFetchedEpoch: -1,
  };
  const topics = [{ topicId: topic.id, partitions: [wanted] }];
  // The epoch -1 asks for no fetch session, which the broker would keep long after this task.
  const { responses } = await api.async(connection, waitMs, 1, FETCH_BYTES, READ_COMMITTED, 0, -1, topics, [], '');
  const reply = responses[0]?.partitions[0];
  const last = reply?.records?.at(-1);
  if (!reply || !last) return { records: [], next: offset };
  return {
    // A reply holds whole batches, so it can start early.
    records: committedOf(reply)
      .flatMap(recordsOf)
      .filter((record) => record.offset >= offset),
    next: Number(last.firstOffset) + last.lastOffsetDelta + 1,
  };
}

function committedOf({ records = [], abortedTransactions }: fetchV17.FetchResponsePartition): RecordsBatch[] {
  const ahead = (abortedTransactions ?? []).toSorted((a, b) => Number(b.firstOffset - a.firstOffset));
  const aborting = new Set<bigint>();
  return records.filter(({ firstOffset, lastOffsetDelta, attributes, producerId, records: [first] }) => {
    const lastOffset = firstOffset + BigInt(lastOffsetDelta);
    while (ahead.length > 0 && ahead.at(-1)!.firstOffset <= lastOffset) aborting.add(ahead.pop()!.producerId);
    if (!(attributes & CONTROL)) return !(attributes & TRANSACTIONAL && aborting.has(producerId));
    const isAbortMarker = first?.key?.readInt16BE(2) === 0;
    if (isAbortMarker) aborting.delete(producerId);
    return false;
  });
}

function recordsOf({ records, attributes, firstOffset, firstTimestamp, maxTimestamp }: RecordsBatch): RawRecord[] {
  return records.map(({ key, value, headers, offsetDelta, timestampDelta }) => ({
    key,
    value,
    headers,
    timestampMs: Number(attributes & LOG_APPEND_TIME ? maxTimestamp : firstTimestamp + timestampDelta),
    offset: Number(firstOffset) + offsetDelta,
  }));
}
