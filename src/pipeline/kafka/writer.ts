import type * as Client from '@platformatic/kafka';
import { FatalError } from '../../core/errors.ts';
import { PATIENCE } from '../patience.ts';
import { encodeBatch, type RawMessage, type Sequence } from './batch.ts';
import { codeOf, wordsFor } from './failures.ts';
import { openSession, type Caller, type Session } from './session.ts';
import { beginTransaction, type Transaction, type TransactionKey } from './transaction.ts';
import type { ToKafkaOptions } from './types.ts';

const TRANSACTION_TIMEOUT_MS = 900_000;
const ALL_REPLICAS = -1;
const TOO_LARGE = new Set<string | undefined>(['MESSAGE_TOO_LARGE', 'RECORD_LIST_TOO_LARGE']);

type Reply = Client.produceV8.ProduceResponse;

interface Unsent {
  messages: RawMessage[];
  sequence?: Sequence;
}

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
      const unsent = new Map<number, Unsent[]>();
      for (const [partition, own] of placed)
        unsent.set(partition, [{ messages: own, sequence: transaction?.sequenceFor(partition, own.length) }]);
      while (unsent.size > 0) await deliver(session, unsent, compression, transaction);
    },
    complete: async () => transaction?.commit(),
    async close(): Promise<void> {
      await transaction?.abort();
      session.close();
    },
  };
}

/**
 * Sends only the first batch of each partition, to keep their order. It takes one out of `unsent` once its leader has it,
 * so that a fault repeats only the others, and halves one that is too large.
 */
function deliver(
  { library, topic, call }: Session,
  unsent: Map<number, Unsent[]>,
  compression: ToKafkaOptions['compression'],
  transaction?: Transaction,
): Promise<void> {
  const { api, parseResponse } = library.produceV8;
  const bytesFor = (partition: number): Buffer => {
    const { messages, sequence } = unsent.get(partition)![0]!;
    return encodeBatch(library, messages, compression, sequence);
  };
  // The client's own request would encode the batches too.
  const request = (partitions: number[]): Client.Writer =>
    library.Writer.create()
      .appendString(transaction?.id, false)
      .appendInt16(ALL_REPLICAS)
      .appendInt32(PATIENCE.silenceMs)
      .appendInt32(1) // One topic.
      .appendString(topic, false)
      .appendArray(partitions, (to, one) => to.appendInt32(one).appendBytes(bytesFor(one), false), false, false);
  const produce = library.createAPI<[number[]], Reply>(api.key, api.version, request, parseResponse, false, false);
  const note = (reply: Reply): void => {
    for (const { index, errorCode, errorMessage, recordErrors } of reply.responses[0]?.partitionResponses ?? []) {
      const batches = unsent.get(index)!;
      if (errorCode === 0) {
        batches.shift();
        if (batches.length === 0) unsent.delete(index);
        continue;
      }
      const { messages } = batches[0]!;
      const [blamed] = recordErrors;
      const refusal = new library.ProtocolError(errorCode, blamed?.batchIndexErrorMessage ?? errorMessage);
      const isTooLarge = TOO_LARGE.has(codeOf(refusal));
      if (isTooLarge && messages.length > 1) batches.splice(0, 1, ...halvesOf(batches[0]!));
      else if (isTooLarge || blamed)
        throw new FatalError(
          `partition ${index} refused ${nameOf(messages[blamed?.batchIndex ?? 0]!)}: ${wordsFor(refusal)}`,
        );
    }
  };
  return call((cluster) =>
    cluster.askLeaders([...unsent.keys()], (leader, led) =>
      produce.async(leader, led).then(note, (error: { response?: Reply; errors: unknown[] }) => {
        if (!error.response) throw error;
        note(error.response);
        const others = error.errors.filter((one) => !TOO_LARGE.has(codeOf(one)));
        if (others.length > 0) throw new AggregateError(others);
      }),
    ),
  );
}

/** A refused batch has used up no sequence numbers, so its halves share them. */
function halvesOf({ messages, sequence }: Unsent): Unsent[] {
  const half = Math.ceil(messages.length / 2);
  return [
    { messages: messages.slice(0, half), sequence },
    { messages: messages.slice(half), sequence: sequence && { ...sequence, first: (sequence.first + half) % 2 ** 31 } },
  ];
}

/** Leaves out its contents, which may be secret. */
function nameOf({ key, value, headers, timestampMs }: RawMessage): string {
  const bytes = [key, value, ...headers.flat()].reduce((sum, part) => sum + (part?.length ?? 0), 0);
  return `a record of ${bytes} bytes with the timestampMs ${timestampMs}`;
}
