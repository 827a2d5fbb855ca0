import { buffer } from 'node:stream/consumers';
import { inflateRawSync } from 'node:zlib';
import type { Type } from 'avsc';
import { inBatches } from '../plan/flow.ts';
import { Cursor } from './avro-cursor.ts';
import { avroTypeOf, type AvroOptions } from './avro-type.ts';
import { plainOf, watchForDamage } from './binary.ts';
import type { Format, SourceFile } from './format.ts';

type Decompress = (block: Buffer) => Uint8Array | Promise<Uint8Array>;

/** Every codec of the Avro specification. */
const AVRO_CODECS = new Map<string, Decompress>([
  ['null', (block) => block],
  ['deflate', (block) => inflateRawSync(block)],
  ['snappy', snappy],
  ['zstandard', async (block) => (await import('hyparquet-compressors')).decompressZstd(block)],
  ['bzip2', async (block) => (await import('seek-bzip')).default.decode(block)],
  ['xz', xz],
]);

async function snappy(block: Buffer): Promise<Uint8Array> {
  const { snappyUncompress } = await import('hyparquet');
  const { default: crc } = await import('crc-32');
  let length = 0;
  for (let at = 0; at === 0 || block[at - 1]! > 127; at++) length += (block.readUInt8(at) & 127) * 128 ** at;
  const bytes = new Uint8Array(length);
  snappyUncompress(block.subarray(0, -4), bytes);
  if (crc.buf(bytes) !== block.readInt32BE(block.length - 4)) throw new Error('a block fails its checksum');
  return bytes;
}

async function xz(block: Buffer): Promise<Uint8Array> {
  const { XzReadableStream } = (await import('xz-decompress')).default;
  return buffer(new XzReadableStream(new Blob([block]).stream()));
}

const MAGIC = 'Obj\x01';
const SYNC_BYTES = 16;

/** The blocks that follow a sync marker which starts in this range of bytes. */
type Range = [from: number, to: number];

export async function headerOf(file: SourceFile): Promise<{ meta: Map<string, string>; sync: Buffer; syncAt: number }> {
  const cursor = new Cursor(file, 0, 0);
  try {
    if ((await cursor.take(MAGIC.length)).toString() !== MAGIC) throw new Error('it has no Avro header');
    const meta = new Map<string, string>();
    for (let count = await cursor.long(); count !== 0; count = await cursor.long()) {
      // A negative count is followed by the size of its entries.
      if (count < 0) await cursor.long();
      for (let left = Math.abs(count); left > 0; left--)
        meta.set(String(await cursor.bytes()), String(await cursor.bytes()));
    }
    return { meta, syncAt: cursor.position, sync: await cursor.take(SYNC_BYTES) };
  } finally {
    await cursor.close();
  }
}

function* recordsOf(type: Type, block: Buffer, count: number): Generator {
  let at = 0;
  for (let left = count; left > 0; left--) {
    const { value, offset } = type.decode(block, at);
    if (offset < 0) throw new Error('a block ends within a record');
    at = offset;
    yield plainOf(value, false);
  }
  if (at !== block.length) throw new Error('a block is longer than its records');
}

async function* readRange(file: SourceFile, [from, to]: Range, options: AvroOptions): AsyncGenerator<unknown[]> {
  const { meta, sync, syncAt } = await headerOf(file);
  const codec = meta.get('avro.codec') || 'null';
  const decompress = AVRO_CODECS.get(codec);
  if (!decompress) throw new Error(`its codec "${codec}" is unknown`);
  const { type } = await avroTypeOf(JSON.parse(meta.get('avro.schema') ?? ''), options);
  // The header may hold a copy of the marker.
  const start = Math.max(from, syncAt);
  if (start >= to) return;
  const cursor = new Cursor(file, start, to);
  try {
    if (!(await cursor.skipPast(sync, to))) return;
    while (cursor.position < Math.min(file.size, to + SYNC_BYTES)) {
      const count = await cursor.long();
      const stored = await cursor.bytes();
      if (!sync.equals(await cursor.take(SYNC_BYTES))) throw new Error(`no sync marker before byte ${cursor.position}`);
      const { buffer, byteOffset, length } = await decompress(stored);
      yield* inBatches(recordsOf(type, Buffer.from(buffer, byteOffset, length), count));
    }
  } finally {
    await cursor.close();
  }
}

export function avroFormat(options: AvroOptions = {}): Format<unknown, Range> {
  return {
    split: async ({ size }, splitBytes) =>
      Array.from({ length: Math.ceil(size / splitBytes) }, (_, i) => [
        i * splitBytes,
        Math.min(size, (i + 1) * splitBytes),
      ]),
    async *read(source, range = [0, source.size]) {
      const { file, blame } = watchForDamage(source, 'Avro');
      try {
        yield* readRange(file, range, options);
      } catch (error) {
        blame(error);
      }
    },
  };
}
