import { FatalError, messageOf } from '../../core/errors.ts';
import { avroTypeOf } from '../formats/avro-type.ts';
import { plainOf } from '../formats/binary.ts';

export interface Codec {
  decode(this: void, bytes: Buffer): unknown;
  encode(this: void, value: unknown): Buffer;
}

/** `schema` is a schema, or its JSON. A long is a number, or a bigint where a number would be inexact. */
export async function avroCodec(schema: object | string): Promise<Codec> {
  try {
    const { type, encode } = await avroTypeOf(
      typeof schema === 'string' && /^\s*["[{]/.test(schema) ? JSON.parse(schema) : schema,
    );
    return { decode: (bytes) => plainOf(type.fromBuffer(bytes), false), encode };
  } catch (error) {
    throw new FatalError(`The Avro schema is not valid: ${messageOf(error)}`);
  }
}
