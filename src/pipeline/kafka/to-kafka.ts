import { FatalError, messageOf } from '../../core/errors.ts';
import { checkInteger } from '../../core/options.ts';
import { defineSink, type Sink } from '../sink.ts';
import type { Codec } from './avro.ts';
import type { RawMessage } from './batch.ts';
import { encoderOf } from './formats.ts';
import { checkOptions, demand } from './options.ts';
import type { Caller } from './session.ts';
import type { TransactionKey } from './transaction.ts';
import type { KafkaMessage, ToKafkaOptions } from './types.ts';
import { openWriter, type Writer } from './writer.ts';

/** Half of what a stock broker takes in one batch. */
const SEND_BYTES_MAX = 512 * 1024;
const RECORD_OVERHEAD_BYTES = 32;

interface SinkState {
  transactionKey: TransactionKey;
  caller: Caller;
  encoders: Record<'key' | 'value', Codec['encode']>;
  pending: RawMessage[];
  pendingBytes: number;
  writer?: Writer;
}

/** Writes `{ key, value }` items to a topic. A key goes to the partition that Java's client would choose. */
export function toKafka(options: ToKafkaOptions): Sink<KafkaMessage> {
  checkOptions(options, ['exactlyOnce', 'transactionTimeoutMs', 'compression'], 'toKafka');
  const { topic, compression, transactionTimeoutMs } = options;
  demand(
    [undefined, 'gzip', 'snappy', 'lz4'].includes(compression),
    'toKafka',
    '"compression" to be "gzip", "snappy" or "lz4"',
  );
  if (transactionTimeoutMs !== undefined) checkInteger(transactionTimeoutMs, 'transactionTimeoutMs', 1, 2 ** 31 - 1);

  async function flush(writing: SinkState): Promise<void> {
    const messages = writing.pending.splice(0);
    writing.pendingBytes = 0;
    if (messages.length === 0) return;
    writing.writer ??= await openWriter(options, writing.transactionKey, writing.caller);
    await writing.writer.send(messages);
  }

  return defineSink<KafkaMessage, SinkState, void>({
    async create(ctx, { id = ctx.id, link = 0 }) {
      const writing: SinkState = {
        transactionKey: { id: `drey-${id}`, number: link },
        caller: { signal: ctx.signal, log: ctx.log, outlastsOutages: link > 0 },
        encoders: {
          key: await encoderOf(ctx.signal, `${topic}-key`, options.key),
          value: await encoderOf(ctx.signal, `${topic}-value`, options.value),
        },
        pending: [],
        pendingBytes: 0,
      };
      // At once, to find a wrong setting and to abort what a dead attempt left open. A later task of the chain is often idle, so it connects on demand.
      if (link === 0 || ctx.attempt > 1)
        writing.writer = await openWriter(options, writing.transactionKey, writing.caller);
      return writing;
    },
    receive(writing, item) {
      const { message, bytes } = encode(item, writing, topic);
      const sent = writing.pendingBytes + bytes > SEND_BYTES_MAX ? flush(writing) : undefined;
      writing.pending.push(message);
      writing.pendingBytes += bytes;
      return sent;
    },
    flush,
    complete: ({ writer }) => writer?.complete(),
    destroy: ({ writer }) => writer?.close(),
  });
}

function encode(item: KafkaMessage, { encoders }: SinkState, topic: string): { message: RawMessage; bytes: number } {
  if (item?.value === undefined)
    throw new FatalError(
      `An item for topic "${topic}" has no value. Map each to { key, value }, with null for a tombstone.`,
    );
  const [key, value] = (['key', 'value'] as const).map((field) => {
    try {
      return item[field] == null ? undefined : encoders[field](item[field]);
    } catch (error) {
      throw new FatalError(
        `A ${field} for topic "${topic}" does not encode: ${messageOf(error)}. Check the "${field}" option.`,
      );
    }
  });
  const headers: RawMessage['headers'] = (item.headerList ?? Object.entries(item.headers ?? {})).map(
    ([name, content]) => [Buffer.from(name), content == null ? null : Buffer.from(content)],
  );
  const timestampMs = Math.trunc(item.timestampMs ?? Date.now());
  if (!Number.isSafeInteger(timestampMs))
    throw new FatalError(
      `An item for topic "${topic}" has the timestampMs ${item.timestampMs}. Give milliseconds since 1970, or none.`,
    );
  return {
    message: { key: key ?? null, value: value ?? null, headers, timestampMs },
    bytes: [key, value, ...headers.flat()].reduce((sum, part) => sum + (part?.length ?? 0), RECORD_OVERHEAD_BYTES),
  };
}
