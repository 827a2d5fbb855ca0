import { unescape } from 'node:querystring';
import { DreyError, FatalError, messageOf } from '../../core/errors.ts';
import { avroCodec, type Codec } from './avro.ts';

const TIMEOUT_MS = 10_000;
/** A zero, then the schema's id. */
const PREFIX_BYTES = 5;

async function lookUp(registry: string, path: string): Promise<{ id: number; codec: Codec }> {
  const { origin, pathname, username, password } = new URL(registry);
  const url = `${origin}${pathname.replace(/\/$/, '')}/${path}`;
  const login = Buffer.from(unescape(`${username}:${password}`)).toString('base64');
  const response = await fetch(url, {
    headers: username ? { authorization: `Basic ${login}` } : {},
    signal: AbortSignal.timeout(TIMEOUT_MS),
  }).catch((error: Error) => {
    throw new DreyError(
      'UNAVAILABLE',
      `The schema registry at ${url} cannot be reached: ${messageOf(error.cause ?? error)}`,
    );
  });
  const { status } = response;
  const body = Object(await response.json().catch(() => undefined)) as {
    id: number;
    schema?: string;
    schemaType?: string;
  };
  const opening = `The schema registry at ${url} answered ${status}`;
  if (status >= 500 || status === 429) throw new DreyError('UNAVAILABLE', `${opening}.`);
  if (status === 401 || status === 403) throw new FatalError(`${opening}. Check the user and password in its URL.`);
  if (!body.schema || (body.schemaType ?? 'AVRO') !== 'AVRO') throw new FatalError(`${opening}, with no Avro schema.`);
  return { id: body.id, codec: await avroCodec(body.schema) };
}

/** Returns a promise only for the first record of each schema. */
export function registryDecoder(registry: string): Codec['decode'] {
  const codecs = new Map<number, Codec>();
  return function decode(bytes: Buffer): unknown {
    if (bytes.length < PREFIX_BYTES || bytes[0] !== 0) throw new Error("it is not in Confluent's wire format");
    const id = bytes.readUInt32BE(1);
    const known = codecs.get(id);
    if (known) return known.decode(bytes.subarray(PREFIX_BYTES));
    return lookUp(registry, `schemas/ids/${id}`).then(({ codec }) => {
      codecs.set(id, codec);
      return decode(bytes);
    });
  };
}

export async function registryEncoder(registry: string, subject: string): Promise<Codec['encode']> {
  const { id, codec } = await lookUp(registry, `subjects/${encodeURIComponent(subject)}/versions/latest`);
  const prefix = Buffer.alloc(PREFIX_BYTES);
  prefix.writeUInt32BE(id, 1);
  return (value) => Buffer.concat([prefix, codec.encode(value)]);
}
