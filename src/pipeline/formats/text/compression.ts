import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';

export interface Compression {
  name: string;
  /** Matches the first bytes, in hexadecimal. */
  sign: RegExp;
  unpack(chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer>;
}

export const SIGN_BYTES = 10;
/** Four bytes of zstd can stand for a block of 128 KiB. */
const ZSTD_STEP_BYTES = 2048;
/** The decoder gives wrong bytes for a match that lies further back. */
const ZSTD_WINDOW_LOG_MAX = 25;
const BZIP2_BLOCK_BYTES_MAX = 2_400_000;
const [BZIP2_BLOCK, BZIP2_END] = [0x314159265359, 0x177245385090];

const COMPRESSIONS: Compression[] = [
  {
    name: 'gzip',
    sign: /^1f8b/,
    // The last stream of a pipeline gives its error to whoever reads it.
    unpack: (chunks) => pipeline(Readable.from(chunks), createGunzip({ chunkSize: 2 ** 16 }), () => {}),
  },
  // A frame, or one to be skipped.
  { name: 'zstd', sign: /^(28b52ffd|5.2a4d18)/, unpack: unzstd },
  { name: 'bzip2', sign: /^425a683[1-9](314159265359|177245385090)/, unpack: bunzip2 },
];

export function compressionOf(head: Buffer): Compression | undefined {
  const hex = head.toString('hex', 0, SIGN_BYTES);
  return COMPRESSIONS.find(({ sign }) => sign.test(hex));
}

async function* unzstd(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const { Decompress } = await import('fzstd');
  const unpacked: Buffer[] = [];
  const decoder = new Decompress((bytes) => {
    // Its state, which holds the window of the frame at hand.
    if (((decoder as unknown as { s?: { w?: Uint8Array } }).s?.w?.length ?? 0) > 2 ** ZSTD_WINDOW_LOG_MAX)
      throw new Error('its window is over 32 MiB, as with "--long" or "--ultra", which cannot be read');
    unpacked.push(Buffer.from(bytes));
  });
  for await (const chunk of chunks) {
    for (let at = 0; at < chunk.length; at += ZSTD_STEP_BYTES) {
      decoder.push(chunk.subarray(at, at + ZSTD_STEP_BYTES));
      yield* unpacked.splice(0);
    }
  }
  decoder.push(new Uint8Array(), true);
  yield* unpacked;
}

/** The library decodes a whole file, or one block at a given bit. This walks the blocks of each stream in the file. */
async function* bunzip2(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const { default: bzip } = await import('seek-bzip');
  const source = chunks[Symbol.asyncIterator]();
  const HEADER = Buffer.from('BZh9');
  // Always behind a header, which the library reads first.
  let [held, bit, isInStream, hasEnded] = [HEADER, 32, false, false];
  const markAt = (at: number): number | undefined =>
    at + 80 > 8 * held.length
      ? undefined
      : Number(BigInt.asUintN(48, held.readBigUInt64BE(at >> 3) >> BigInt(16 - (at & 7))));
  for (;;) {
    if (!hasEnded && held.length - (bit >> 3) < BZIP2_BLOCK_BYTES_MAX) {
      const pieces: Buffer[] = [HEADER, held.subarray(bit >> 3)];
      for (let added = 0; added < 2 * BZIP2_BLOCK_BYTES_MAX && !hasEnded;) {
        const { done, value } = await source.next();
        if (done) hasEnded = true;
        else added += pieces[pieces.push(value) - 1]!.length;
      }
      [held, bit] = [Buffer.concat(pieces), 32 + (bit & 7)];
    }
    if (!isInStream) {
      if (bit === 8 * held.length) return;
      if (held.toString('latin1', bit >> 3, (bit >> 3) + 3) !== 'BZh') throw new Error('a stream has no header');
      [bit, isInStream] = [bit + 32, true];
    } else if (markAt(bit) === BZIP2_END) {
      [bit, isInStream] = [8 * Math.ceil((bit + 80) / 8), false];
    } else {
      let position = 0;
      const readByte = (): number => {
        if (position >= held.length) throw new Error('it ends too soon');
        return held[position++]!;
      };
      const read = (into: Buffer, at: number, length: number): number => (position = held.copy(into, at, 0, length));
      yield bzip.decodeBlock({ readByte, read, seek: (to) => void (position = to) }, bit);
      // The block ends within the last byte that was read.
      const next = [7, 6, 5, 4, 3, 2, 1, 0].find((back) =>
        [BZIP2_BLOCK, BZIP2_END].includes(markAt(8 * position - back)!),
      );
      if (next === undefined) throw new Error('it ends too soon');
      bit = 8 * position - next;
    }
  }
}
