import type * as Client from '@platformatic/kafka';
import type { Sequence } from './batch.ts';
import { groupOffsets } from './offsets.ts';
import type { Session } from './session.ts';

/** Every attempt of a task has the same one. `id` names both its transactions and the group that holds its marker. */
export interface TransactionKey {
  id: string;
  /** Rises along a chain of tasks that share the id. */
  number: number;
}

export interface Transaction {
  id: string;
  /** An earlier attempt has committed. */
  isWritten: boolean;
  /** Must come before a batch for any of these partitions. */
  include(partitions: number[]): Promise<void>;
  /** Numbers a partition's next `count` records. */
  sequenceFor(partition: number, count: number): Sequence;
  commit(): Promise<void>;
  abort(): Promise<void>;
}

export async function beginTransaction(
  session: Session,
  { id, number }: TransactionKey,
  timeoutMs: number,
): Promise<Transaction> {
  const { library, topic, call } = session;
  const place = `, transaction "${id}"`;
  const tell = <Result>(
    send: (coordinator: Client.Connection) => Promise<Result>,
    isParting?: boolean,
  ): Promise<Result> =>
    call(async (cluster) => send(await cluster.coordinatorOf('TRANSACTION', id)), { place, isParting });

  // This comes first: it fences every earlier attempt, so the marker cannot change after it is read.
  const { producerId, producerEpoch } = await tell((to) =>
    library.initProducerIdV3.api.async(to, id, timeoutMs, -1n, -1),
  );
  const isWritten = ((await groupOffsets(session, id, [0]))[0] ?? 0) > number;
  const counts = new Map<number, number>();
  let isOpen = false;

  async function end(isCommit: boolean): Promise<void> {
    await tell((to) => library.endTxnV3.api.async(to, id, producerId, producerEpoch, isCommit), !isCommit);
    isOpen = false;
  }

  return {
    id,
    isWritten,
    async include(all): Promise<void> {
      const partitions = all.filter((partition) => !counts.has(partition));
      if (partitions.length === 0) return;
      isOpen = true;
      const topics = [{ name: topic, partitions }];
      const request = [{ transactionalId: id, producerId, producerEpoch, verifyOnly: false, topics }];
      // Later versions need a broker's own privilege.
      await tell((to) => library.addPartitionsToTxnV3.api.async(to, request));
    },
    sequenceFor(partition, count): Sequence {
      const before = counts.get(partition) ?? 0;
      counts.set(partition, before + count);
      return { producerId, producerEpoch, first: before % 2 ** 31 };
    },
    async commit(): Promise<void> {
      if (isWritten) return;
      isOpen = true;
      await tell((to) => library.addOffsetsToTxnV3.api.async(to, id, producerId, producerEpoch, id));
      const marker = { partitionIndex: 0, committedOffset: BigInt(number + 1), committedLeaderEpoch: -1 };
      const topics = [{ name: topic, partitions: [marker] }];
      await call(
        async (cluster) => {
          const to = await cluster.coordinatorOf('GROUP', id);
          // Generation -1 is no member's.
          await library.txnOffsetCommitV3.api.async(to, id, id, producerId, producerEpoch, -1, '', null, topics);
        },
        { place },
      );
      await end(true);
    },
    async abort(): Promise<void> {
      // An open transaction holds up every reader. If this fails, the retry or the timeout aborts it.
      if (isOpen) await end(false).catch(() => {});
    },
  };
}
