import { avroCodec, type Codec } from './avro.ts';
import { registryDecoder, registryEncoder } from './registry.ts';
import type { KafkaFormat } from './types.ts';

const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

function bytesOf(value: unknown, fits: boolean, wanted: string): Buffer {
  if (fits) return Buffer.from(value as string);
  throw new Error(`it is of type ${typeof value}, not ${wanted}`);
}

const PLAIN: Record<KafkaFormat & string, Codec> = {
  string: {
    decode: (bytes) => utf8.decode(bytes),
    encode: (value) => bytesOf(value, typeof value === 'string', 'a string'),
  },
  bytes: {
    // A copy, or one kept item would hold its whole reply in memory.
    decode: (bytes) => new Uint8Array(bytes),
    encode: (value) => bytesOf(value, value instanceof Uint8Array, 'a Uint8Array'),
  },
  json: {
    decode: (bytes) => JSON.parse(utf8.decode(bytes).replace(/^\uFEFF/, '')) as unknown,
    encode: (value) => Buffer.from(JSON.stringify(value)),
  },
};

export async function decoderOf(signal: AbortSignal, format: KafkaFormat = 'string'): Promise<Codec['decode']> {
  if (typeof format === 'string') return PLAIN[format].decode;
  return 'avro' in format ? (await avroCodec(format.avro)).decode : registryDecoder(format.registry, signal);
}

export async function encoderOf(
  signal: AbortSignal,
  subject: string,
  format: KafkaFormat = 'string',
): Promise<Codec['encode']> {
  if (typeof format === 'string') return PLAIN[format].encode;
  return 'avro' in format
    ? (await avroCodec(format.avro)).encode
    : registryEncoder(format.registry, format.subject ?? subject, signal);
}
