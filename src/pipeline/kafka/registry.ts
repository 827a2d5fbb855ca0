import { unescape } from 'node:querystring';
import { DreyError, FatalError, isFatalError } from '../../core/errors.ts';
import { causeOf, isTlsFault, persist, type Watch } from '../patience.ts';
import { avroCodec, type Codec } from './avro.ts';

/** A zero, then the schema's id. */
const PREFIX_BYTES = 5;

interface Entry {
  id: number;
  schema?: string;
  schemaType?: string;
}

async function lookUp(registry: string, path: string, stopped: AbortSignal): Promise<{ id: number; codec: Codec }> {
  const { origin, pathname, username, password } = new URL(registry);
  const url = `${origin}${pathname.replace(/\/$/, '')}/${path}`;
  const login = Buffer.from(unescape(`${username}:${password}`)).toString('base64');
  const subject = `The schema registry at ${url}`;

  async function ask({ signal }: Watch): Promise<Entry> {
    const response = await fetch(url, { headers: username ? { authorization: `Basic ${login}` } : {}, signal });
    const { status } = response;
    if (status >= 500 || status === 429 || status === 408) throw new Error(`it answered ${status}`);
    const opening = `${subject} answered ${status}`;
    if (status === 401 || status === 403) throw new FatalError(`${opening}. Check the user and password in its URL.`);
    // A reply that was broken off may come whole next time. One that is not JSON will not.
    const entry = Object(
      await response.json().catch((error: Error) => (error.name === 'SyntaxError' ? {} : Promise.reject(error))),
    ) as Entry;
    if (!entry.schema || (entry.schemaType ?? 'AVRO') !== 'AVRO')
      throw new FatalError(`${opening}, with no Avro schema.`);
    return entry;
  }

  const { id, schema } = await persist(ask, { signal: stopped, isPassing: (error) => !isTlsFault(error) }).catch(
    (error: unknown) => {
      if (isFatalError(error)) throw error;
      const message = `${subject} cannot be reached: ${causeOf(error)}`;
      throw isTlsFault(error) ? new FatalError(message) : new DreyError('UNAVAILABLE', message);
    },
  );
  return { id, codec: await avroCodec(schema!) };
}

/** Returns a promise only for the first record of each schema. */
export function registryDecoder(registry: string, stopped: AbortSignal): Codec['decode'] {
  const codecs = new Map<number, Codec>();
  return function decode(bytes: Buffer): unknown {
    if (bytes.length < PREFIX_BYTES || bytes[0] !== 0) throw new Error("it is not in Confluent's wire format");
    const id = bytes.readUInt32BE(1);
    const known = codecs.get(id);
    if (known) return known.decode(bytes.subarray(PREFIX_BYTES));
    return lookUp(registry, `schemas/ids/${id}`, stopped).then(({ codec }) => {
      codecs.set(id, codec);
      return decode(bytes);
    });
  };
}

export async function registryEncoder(
  registry: string,
  subject: string,
  stopped: AbortSignal,
): Promise<Codec['encode']> {
  const { id, codec } = await lookUp(registry, `subjects/${encodeURIComponent(subject)}/versions/latest`, stopped);
  const prefix = Buffer.alloc(PREFIX_BYTES);
  prefix.writeUInt32BE(id, 1);
  return (value) => Buffer.concat([prefix, codec.encode(value)]);
}
