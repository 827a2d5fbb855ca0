import type * as Client from '@platformatic/kafka';
import { PATIENCE } from '../patience.ts';
import { encodeBatch, type RawMessage } from './batch.ts';
import { openSession, type Caller, type Session } from './session.ts';
import { beginTransaction, type Transaction, type TransactionKey } from './transaction.ts';
import type { ToKafkaOptions } from './types.ts';

const TRANSACTION_TIMEOUT_MS = 900_000;
const ALL_REPLICAS = -1;

type Reply = Client.produceV8.ProduceResponse;

export interface Writer {
  send(messages: RawMessage[]): Promise<void>;
  complete(): Promise<void>;
  close(): Promise<void>;
}

export async function openWriter(
  options: ToKafkaOptions,
  transactionKey: TransactionKey,
  caller: Caller,
): Promise<Writer> {
  const { exactlyOnce, compression, transactionTimeoutMs = TRANSACTION_TIMEOUT_MS } = options;
  const session = await openSession(options, caller);
  const { library, call } = session;
  // A call that fails leaves no connection open.
  const partitionCount = await call((cluster) => cluster.partitionCount());
  const transaction = exactlyOnce ? await beginTransaction(session, transactionKey, transactionTimeoutMs) : undefined;
  let spare = Math.floor(Math.random() * partitionCount);

  return {
    async send(messages): Promise<void> {
      if (transaction?.isWritten) return;
      const placed = new Map<number, RawMessage[]>();
      spare++;
      for (const message of messages) {
        // As Java's client does it.
        const partition = (message.key ? library.murmur2(message.key) & 0x7fffffff : spare) % partitionCount;
        if (!placed.get(partition)?.push(message)) placed.set(partition, [message]);
      }
      await transaction?.include([...placed.keys()]);
      const unsent = new Map<number, Buffer>();
      for (const [partition, own] of placed)
        unsent.set(partition, encodeBatch(library, own, compression, transaction?.sequenceFor(partition, own.length)));
      await deliver(session, unsent, transaction);
    },
    complete: async () => transaction?.commit(),
    async close(): Promise<void> {
      await transaction?.abort();
      session.close();
    },
  };
}

/** Takes each batch out of `unsent` once its leader has it, so that a fault repeats only the others. */
function deliver(
  { library, topic, call }: Session,
  unsent: Map<number, Buffer>,
  transaction?: Transaction,
): Promise<void> {
  const { api, parseResponse } = library.produceV8;
  // The client's own request would encode the batches too.
  const request = (partitions: number[]): Client.Writer =>
    library.Writer.create()
      .appendString(transaction?.id, false)
      .appendInt16(ALL_REPLICAS)
      .appendInt32(PATIENCE.silenceMs)
      .appendInt32(1) // One topic.
      .appendString(topic, false)
      .appendArray(partitions, (to, one) => to.appendInt32(one).appendBytes(unsent.get(one), false), false, false);
  const produce = library.createAPI<[number[]], Reply>(api.key, api.version, request, parseResponse, false, false);
  const note = (reply?: Reply): void => {
    for (const { index, errorCode } of reply?.responses[0]?.partitionResponses ?? [])
      if (errorCode === 0) unsent.delete(index);
  };
  return call((cluster) =>
    cluster.askLeaders([...unsent.keys()], (leader, led) =>
      produce.async(leader, led).then(note, (error: { response?: Reply }) => {
        note(error.response);
        throw error;
      }),
    ),
  );
}
