import { DreyError } from '../../core/errors.ts';
import { refuseUnknownOptions } from '../../core/options.ts';
import type { KafkaOptions } from './types.ts';

const SHARED = ['brokers', 'topic', 'key', 'value', 'tls', 'sasl'];

/** No refusal repeats what was given, since an address or a URL may hold a password. */
export function demand(holds: unknown, caller: string, need: string): void {
  if (!holds) throw new DreyError('INVALID_ARGUMENT', `${caller} needs ${need}.`);
}

export function checkOptions(options: KafkaOptions, own: string[], caller: string): void {
  refuseUnknownOptions(options, [...SHARED, ...own], caller);
  const { brokers, topic, key = 'string', value = 'string' } = options;
  demand(
    Array.isArray(brokers) && brokers.length > 0 && brokers.every((one) => /^[^\s@/,]+$/.test(one ?? '')),
    caller,
    'brokers: an array of addresses, each as host:port',
  );
  demand(
    typeof topic === 'string' && /^[\w.-]{1,249}$/.test(topic),
    caller,
    'a topic, named in letters, digits, ".", "_" and "-"',
  );
  for (const [field, format] of Object.entries({ key, value })) {
    const { avro, registry = '' } = Object(format) as { avro?: unknown; registry?: string };
    demand(
      ['string', 'bytes', 'json'].includes(format as string) ||
        avro ||
        (/^https?:/.test(registry) && URL.canParse(registry)),
      caller,
      `"${field}" to be "string", "bytes", "json", { avro: SCHEMA } or { registry: URL }`,
    );
  }
}
