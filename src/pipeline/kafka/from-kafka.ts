import { DreyError, FatalError, isDreyError, messageOf } from '../../core/errors.ts';
import { checkInteger } from '../../core/options.ts';
import type { TaskContext } from '../../tasks/context.ts';
import { defineSource } from '../source.ts';
import type { Stage } from '../stages/types.ts';
import type { Codec } from './avro.ts';
import type { RawRecord } from './batch.ts';
import { fetchFrom } from './fetch.ts';
import { decoderOf } from './formats.ts';
import { checkOptions, demand } from './options.ts';
import { firstRanges, placeOf, rangeAfter, type Range } from './ranges.ts';
import { openSession, withSession, type Session } from './session.ts';
import type { FromKafkaOptions, KafkaRecord } from './types.ts';

const FIELDS = ['key', 'value'] as const;
const FETCH_WAIT_MS = 500;

interface SourceState extends Range {
  decoders: Record<'key' | 'value', Codec['decode']>;
  session: Session;
  log: TaskContext['log'];
}

/** A topic's committed records, with a task for each partition, up to the end offsets seen at the start. */
export function fromKafka<Value = string, Key = string | null>(
  options: FromKafkaOptions,
): Stage<KafkaRecord<Value, Key>> {
  checkOptions(options, ['from', 'follow', 'headerList'], 'fromKafka');
  const { from = 'earliest', follow } = options;
  const { group, offsets } = Object(from) as { group?: string; offsets?: object };
  demand(
    from === 'earliest' || from === 'latest' || group || offsets,
    'fromKafka',
    '"from" to be "earliest", "latest", { offsets } or { group }',
  );
  for (const offset of Object.values(offsets ?? {})) checkInteger(offset, 'An offset', 0);

  return defineSource<KafkaRecord<Value, Key>, SourceState, Range>({
    splits: (ctx) => withSession(options, ctx, (session) => firstRanges(session, options)),
    create: async ({ signal, log }, range) => ({
      ...range,
      decoders: { key: await decoderOf(signal, options.key), value: await decoderOf(signal, options.value) },
      session: await openSession(options, { signal, log, outlastsOutages: follow }),
      log,
    }),
    async fillBuffer(reading, buffer) {
      if (reading.start >= reading.end) return buffer.close();
      for (const record of await advance(reading))
        buffer.add((await decode(record, reading, options)) as KafkaRecord<Value, Key>);
    },
    destroy: ({ session }) => session.close(),
    next: follow
      ? ({ signal, log }, range): Promise<Range> =>
          withSession(options, { signal, log, outlastsOutages: true }, (session) => rangeAfter(session, range))
      : undefined,
  });
}

/** Returns the range's next records, and moves its start past them. */
async function advance(reading: SourceState): Promise<RawRecord[]> {
  const { session, partition, start, end, isFromEarliest } = reading;
  const { records, next, isGone } = await session.call(
    async (cluster) => {
      const reply = await fetchFrom(session, cluster, reading, start, FETCH_WAIT_MS);
      if (reply.next <= start) throw new Error('the broker sends no records');
      return reply;
    },
    { place: placeOf(partition, start), waitMs: FETCH_WAIT_MS },
  );
  if (isGone) {
    const loss = `Offsets ${start} to ${Math.min(next, end) - 1} of topic "${session.topic}", partition ${partition}, were deleted before they were read.`;
    if (!isFromEarliest) throw new FatalError(`${loss} Keep records longer, or start from "earliest".`);
    reading.log.warn(loss);
  }
  reading.start = next;
  return records.filter(({ offset }) => offset < end);
}

async function decode(
  raw: RawRecord,
  { partition, decoders }: SourceState,
  { topic, headerList }: FromKafkaOptions,
): Promise<KafkaRecord<unknown, unknown>> {
  const pairs = raw.headers.map(([name, bytes]): [string, Uint8Array | null] => [
    String(name),
    bytes && new Uint8Array(bytes),
  ]);
  const record: KafkaRecord<unknown, unknown> = { ...raw, headers: Object.fromEntries(pairs), partition };
  if (headerList) record.headerList = pairs;
  for (const field of FIELDS) {
    try {
      const bytes = raw[field];
      if (bytes) record[field] = await decoders[field](bytes);
    } catch (error) {
      const opening = `The ${field} at topic "${topic}"${placeOf(partition, raw.offset)} does not decode`;
      const cause = messageOf(error).replace(/\.?$/, '.');
      if (isDreyError(error, 'UNAVAILABLE')) throw new DreyError('UNAVAILABLE', `${opening}: ${cause}`);
      throw new FatalError(`${opening}: ${cause} Check the "${field}" option, or read it as "bytes".`);
    }
  }
  return record;
}
