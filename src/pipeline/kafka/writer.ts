import type { Message, MessageToProduce } from '@platformatic/kafka';
import { groupOffsets, openSession, type Session } from './session.ts';
import type { ToKafkaOptions } from './types.ts';

const TRANSACTION_TIMEOUT_MS = 900_000;
const ALL_REPLICAS = -1;

export type Outgoing = MessageToProduce<Buffer, Buffer, Buffer, Buffer>;

/** Every attempt of a task has the same one. `id` names both its transactions and the group that holds its marker. */
export interface TransactionKey {
  id: string;
  /** Rises along a chain of tasks that share the id. */
  number: number;
}

export interface Writer {
  send(messages: Outgoing[]): Promise<void>;
  complete(): Promise<void>;
  close(): Promise<void>;
}

export async function openWriter(options: ToKafkaOptions, transactionKey: TransactionKey): Promise<Writer> {
  const { topic, exactlyOnce, compression, transactionTimeoutMs = TRANSACTION_TIMEOUT_MS } = options;
  const session = await openSession(options, transactionKey.id);
  const { library, settings, guard } = session;
  const producer = new library.Producer({
    ...settings,
    // Without the two -1s, a producer that takes over an id is fenced itself, instead of fencing the old one.
    ...(exactlyOnce && {
      idempotent: true,
      transactionalId: transactionKey.id,
      producerId: -1n,
      producerEpoch: -1,
      timeout: transactionTimeoutMs,
    }),
  });
  let isWritten = false;
  let spare = Math.floor(Math.random() * session.topic.partitionsCount);

  async function close(): Promise<void> {
    // An open transaction holds up every reader. If this fails, the retry or the timeout aborts it.
    if (producer.transaction) await producer.transaction.abort().catch(() => {});
    await Promise.allSettled([producer.close(), session.close()]);
  }

  if (exactlyOnce) {
    await guard(async () => {
      // Beginning comes first: it fences every earlier attempt, so the marker cannot change after it is read.
      await producer.beginTransaction();
      isWritten = ((await groupOffsets(session, transactionKey.id, topic))[0] ?? 0) > transactionKey.number;
    }).catch(async (error: unknown) => {
      await close();
      throw error;
    });
  }
  // Held here, since a fenced producer forgets its transaction and would then write outside of any.
  const { transaction } = producer;
  return {
    async send(messages): Promise<void> {
      if (isWritten) return;
      // The partitioner would send all that has no key to partition 0.
      const partition = spare++ % session.topic.partitionsCount;
      for (const message of messages) if (!message.key) message.partition = partition;
      const partitioner = library.compatibilityPartitioner;
      await guard(() => (transaction ?? producer).send({ messages, partitioner, compression, acks: ALL_REPLICAS }));
    },
    async complete(): Promise<void> {
      if (!transaction) return;
      await guard(async () => {
        if (isWritten) return transaction.cancel();
        await transaction.addConsumer(session.consumer);
        await transaction.addOffset(await markerOf(session, topic, transactionKey));
        await transaction.commit();
      });
    },
    close,
  };
}

/** The client commits only "the offset after this message", so the marker is passed as a message. Generation -1 is no member's. */
async function markerOf({ consumer }: Session, topic: string, { id, number }: TransactionKey): Promise<Message> {
  const group = { groupId: id, generationId: -1, memberId: '', coordinatorId: await consumer.findGroupCoordinator() };
  return { topic, partition: 0, offset: BigInt(number), metadata: { consumer: group } } as unknown as Message;
}
