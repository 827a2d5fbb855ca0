// Kafka's record batch. The client's own code for it garbles a timestamp that is 2^31 ms from the batch's first, and
// cannot read what Java compressed with snappy or zstd.
import type * as Client from '@platformatic/kafka';
import { decompress } from './compression.ts';
import type { ToKafkaOptions } from './types.ts';

/** Where each field of a batch's head starts. */
const AT = {
  length: 8,
  leaderEpoch: 12,
  version: 16,
  checksum: 17,
  attributes: 21,
  lastOffsetDelta: 23,
  firstTimestamp: 27,
  maxTimestamp: 35,
  producerId: 43,
  producerEpoch: 51,
  firstSequence: 53,
  count: 57,
  records: 61,
};
const VERSION = 2;
const CODEC = 7;
const LOG_APPEND_TIME = 8;
const TRANSACTIONAL = 16;
const CONTROL = 32;

export interface RawMessage {
  key: Buffer | null;
  value: Buffer | null;
  headers: [name: Buffer, value: Buffer | null][];
  timestampMs: number;
}

export interface RawRecord extends RawMessage {
  offset: number;
}

export interface Batch {
  /** The offset after its last, which compaction may have removed. */
  next: number;
  /** Only in a transaction. */
  producerId?: bigint;
  /** It marks the end of a transaction. */
  isControl: boolean;
  records(): Promise<RawRecord[]>;
}

/** What lets a broker tell a batch that is sent again from a new one. */
export interface Sequence {
  producerId: bigint;
  producerEpoch: number;
  first: number;
}

/** The whole batches among these bytes. A broker may cut the last one short. */
export function batchesOf(library: typeof Client, bytes: Buffer): Batch[] {
  const batches: Batch[] = [];
  for (let start = 0; start + AT.leaderEpoch <= bytes.length;) {
    const end = start + AT.leaderEpoch + bytes.readUInt32BE(start + AT.length);
    if (end > bytes.length) break;
    batches.push(batchOf(library, bytes.subarray(start, end)));
    start = end;
  }
  return batches;
}

function batchOf(library: typeof Client, bytes: Buffer): Batch {
  if (bytes[AT.version] !== VERSION) throw new Error('its format is older than that of Kafka 0.11');
  if (bytes.readUInt32BE(AT.checksum) !== library.crc32c(bytes.subarray(AT.attributes)))
    throw new Error('its checksum is wrong');
  const attributes = bytes.readInt16BE(AT.attributes);
  const firstOffset = Number(bytes.readBigInt64BE());
  return {
    next: firstOffset + bytes.readInt32BE(AT.lastOffsetDelta) + 1,
    producerId: attributes & TRANSACTIONAL ? bytes.readBigInt64BE(AT.producerId) : undefined,
    isControl: Boolean(attributes & CONTROL),
    async records(): Promise<RawRecord[]> {
      const isBrokersTime = attributes & LOG_APPEND_TIME;
      const baseMs = Number(bytes.readBigInt64BE(isBrokersTime ? AT.maxTimestamp : AT.firstTimestamp));
      const body = new BodyReader(await decompress(library, attributes & CODEC, bytes.subarray(AT.records)));
      return Array.from({ length: bytes.readInt32BE(AT.count) }, () => {
        // Its length, and its attributes, which are always a zero.
        body.integer();
        body.integer();
        const deltaMs = body.integer();
        const offset = firstOffset + body.integer();
        const [key, value] = [body.bytes(), body.bytes()];
        const headers: RawMessage['headers'] = [];
        for (let left = body.integer(); left > 0; left--) headers.push([body.bytes()!, body.bytes()]);
        return { key, value, headers, timestampMs: isBrokersTime ? baseMs : baseMs + deltaMs, offset };
      });
    },
  };
}

/** Integers are zigzag varints: the sign, 6 bits, then 7 to a byte. They are multiplied, since a shift keeps only 32 bits. */
class BodyReader {
  readonly #body: Buffer;
  #at = 0;

  constructor(body: Buffer) {
    this.#body = body;
  }

  integer(): number {
    const first = this.#body.readUInt8(this.#at++);
    let size = (first & 127) >> 1;
    for (let byte = first, weight = 64; byte > 127; weight *= 128) {
      byte = this.#body.readUInt8(this.#at++);
      size += (byte & 127) * weight;
    }
    return first & 1 ? -size - 1 : size;
  }

  bytes(): Buffer | null {
    const length = this.integer();
    return length < 0 ? null : this.#body.subarray(this.#at, (this.#at += length));
  }
}

/** A record's fields. Bytes are written after their length, and null is a length of -1. */
type Field = number | Buffer | null;

function sizeOf(field: Field): number {
  if (typeof field !== 'number') return field ? sizeOf(field.length) + field.length : 1;
  let bytes = 1;
  for (let limit = 64; field >= limit || field < -limit; limit *= 128) bytes++;
  return bytes;
}

/** Returns the position after the field. */
function put(body: Buffer, at: number, field: Field): number {
  if (field === null) return put(body, at, -1);
  if (typeof field !== 'number') {
    const start = put(body, at, field.length);
    return start + field.copy(body, start);
  }
  const size = field < 0 ? -field - 1 : field;
  let byte = (size % 64) * 2 + Number(field < 0);
  for (let rest = Math.floor(size / 64); rest > 0; rest = Math.floor(rest / 128)) {
    body[at++] = byte + 128;
    byte = rest % 128;
  }
  body[at] = byte;
  return at + 1;
}

/** With a `sequence`, the batch is part of a transaction. */
export function encodeBatch(
  library: typeof Client,
  messages: RawMessage[],
  compression: ToKafkaOptions['compression'],
  sequence?: Sequence,
): Buffer {
  const firstMs = messages[0]!.timestampMs;
  const total = (fields: Field[]): number => fields.reduce<number>((sum, field) => sum + sizeOf(field), 0);
  const fields: Field[] = [];
  for (const [index, { key, value, headers, timestampMs }] of messages.entries()) {
    const own = [0, timestampMs - firstMs, index, key, value, headers.length, ...headers.flat()];
    fields.push(total(own), ...own);
  }
  const body = Buffer.allocUnsafe(total(fields));
  fields.reduce<number>((at, field) => put(body, at, field), 0);

  const codec = library.compressionsAlgorithms[compression ?? 'none'];
  const bytes = Buffer.concat([Buffer.alloc(AT.records), codec.compressSync(body)]);
  bytes.writeInt32BE(bytes.length - AT.leaderEpoch, AT.length);
  bytes.writeInt32BE(-1, AT.leaderEpoch);
  bytes.writeInt8(VERSION, AT.version);
  bytes.writeInt16BE(codec.bitmask | (sequence ? TRANSACTIONAL : 0), AT.attributes);
  bytes.writeInt32BE(messages.length - 1, AT.lastOffsetDelta);
  bytes.writeBigInt64BE(BigInt(firstMs), AT.firstTimestamp);
  bytes.writeBigInt64BE(
    BigInt(messages.reduce((max, one) => Math.max(max, one.timestampMs), firstMs)),
    AT.maxTimestamp,
  );
  bytes.writeBigInt64BE(sequence?.producerId ?? -1n, AT.producerId);
  bytes.writeInt16BE(sequence?.producerEpoch ?? -1, AT.producerEpoch);
  bytes.writeInt32BE(sequence?.first ?? -1, AT.firstSequence);
  bytes.writeInt32BE(messages.length, AT.count);
  bytes.writeUInt32BE(library.crc32c(bytes.subarray(AT.attributes)), AT.checksum);
  return bytes;
}
