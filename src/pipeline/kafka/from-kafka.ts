import { DreyError, FatalError, isDreyError, messageOf } from '../../core/errors.ts';
import { checkInteger } from '../../core/options.ts';
import { defineSource } from '../source.ts';
import type { Stage } from '../stages/types.ts';
import type { Codec } from './avro.ts';
import { fetchFrom, type RawRecord } from './fetch.ts';
import { decoderOf } from './formats.ts';
import { checkOptions, demand } from './options.ts';
import { firstRanges, placeOf, rangeAfter, type Range } from './ranges.ts';
import { openSession, withSession, type Session } from './session.ts';
import type { FromKafkaOptions, KafkaRecord } from './types.ts';

const FIELDS = ['key', 'value'] as const;
const FETCH_WAIT_MS = 500;
const STALL_MS = 60_000;

interface SourceState extends Range {
  decoders: Record<'key' | 'value', Codec['decode']>;
  session?: Session;
  stalledSinceMs?: number;
}

/** A topic's committed records, with a task for each partition, up to the end offsets seen at the start. */
export function fromKafka<Value = string, Key = string | null>(
  options: FromKafkaOptions,
): Stage<KafkaRecord<Value, Key>> {
  checkOptions(options, ['from', 'follow'], 'fromKafka');
  const { topic, from = 'earliest', follow } = options;
  const { group, offsets } = Object(from) as { group?: string; offsets?: object };
  demand(
    from === 'earliest' || from === 'latest' || group || offsets,
    'fromKafka',
    '"from" to be "earliest", "latest", { offsets } or { group }',
  );
  for (const offset of Object.values(offsets ?? {})) checkInteger(offset, 'An offset', 0);

  return defineSource<KafkaRecord<Value, Key>, SourceState, Range>({
    splits: () => withSession(options, (session) => firstRanges(session, options)),
    create: async (_, range) => ({
      ...range,
      decoders: { key: await decoderOf(options.key), value: await decoderOf(options.value) },
    }),
    async fillBuffer(reading, buffer) {
      const { partition, start, end } = reading;
      if (start >= end) return buffer.close();
      const session = (reading.session ??= await openSession(options));
      const { records, next } = await session.guard(
        async () => {
          const reply = await fetchFrom(session, partition, start, FETCH_WAIT_MS);
          reading.stalledSinceMs = reply.next > start ? undefined : (reading.stalledSinceMs ?? Date.now());
          if (Date.now() - (reading.stalledSinceMs ?? Infinity) > STALL_MS)
            throw new Error('the broker sends no records');
          return reply;
        },
        placeOf(partition, start),
      );
      for (const record of records)
        if (record.offset < end) buffer.add((await decode(record, reading, topic)) as KafkaRecord<Value, Key>);
      reading.start = next;
    },
    destroy: ({ session }) => session?.close(),
    next: follow
      ? (_, range): Promise<Range> => withSession(options, (session) => rangeAfter(session, topic, range))
      : undefined,
  });
}

async function decode(
  raw: RawRecord,
  { partition, decoders }: SourceState,
  topic: string,
): Promise<KafkaRecord<unknown, unknown>> {
  const headers = Object.fromEntries(
    raw.headers.map(([name, bytes]) => [String(name), bytes && new Uint8Array(bytes)]),
  );
  const record: KafkaRecord<unknown, unknown> = { ...raw, headers, partition };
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
