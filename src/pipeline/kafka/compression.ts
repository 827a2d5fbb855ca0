import type * as Client from '@platformatic/kafka';

const SNAPPY = 2;
const ZSTD = 4;
const XERIAL_SIGN = Buffer.from('\x82SNAPPY\0', 'latin1');
/** The sign, and two versions. */
const XERIAL_HEAD_BYTES = 16;
/** In a zstd frame, after its sign and flags. A frame whose only flag is the checksum's has its first block next. */
const ZSTD_WINDOW_AT = 5;
const ZSTD_CHECKSUM = 4;
const ZSTD_RUN_BLOCK = 1;
/** The window that holds one block, 128 KiB. Each 8 more doubles it. */
const ZSTD_BLOCK_WINDOW = 56;

/** Java's frames ask for a window of 2 MiB however little they hold, and the decoder would fill one for each batch. */
function narrowed(frame: Buffer): Buffer {
  if (frame.readUInt8(ZSTD_WINDOW_AT - 1) & ~ZSTD_CHECKSUM) return frame;
  let blocks = 0;
  for (let at = ZSTD_WINDOW_AT + 1, head = 0; !(head & 1); blocks++) {
    // Whether it is the last, its kind, and its size.
    head = frame.readUIntLE(at, 3);
    at += 3 + (((head >> 1) & 3) === ZSTD_RUN_BLOCK ? 1 : head >> 3);
  }
  const copy = Buffer.from(frame);
  copy[ZSTD_WINDOW_AT] = Math.min(frame[ZSTD_WINDOW_AT]!, ZSTD_BLOCK_WINDOW + 8 * Math.ceil(Math.log2(blocks)));
  return copy;
}

/** `codec` is the number in a batch's attributes. */
export async function decompress(library: typeof Client, codec: number, bytes: Buffer): Promise<Buffer> {
  // The client leaves zstd to Node, and Node 20 has none.
  if (codec === ZSTD) return Buffer.from((await import('fzstd')).decompress(narrowed(bytes)));
  const algorithm = library.compressionsAlgorithmsByBitmask[codec];
  if (!algorithm) throw new Error(`its codec, number ${codec}, is unknown`);
  if (codec !== SNAPPY || !XERIAL_SIGN.equals(bytes.subarray(0, XERIAL_SIGN.length)))
    return algorithm.decompressSync(bytes);
  // Java writes snappy in chunks, each after its length. Other clients write one bare block.
  const chunks: Buffer[] = [];
  for (let at = XERIAL_HEAD_BYTES; at < bytes.length;) {
    const end = at + 4 + bytes.readUInt32BE(at);
    chunks.push(algorithm.decompressSync(bytes.subarray(at + 4, end)));
    at = end;
  }
  return Buffer.concat(chunks);
}
