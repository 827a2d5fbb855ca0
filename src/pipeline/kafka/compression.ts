import type * as Client from '@platformatic/kafka';

const SNAPPY = 2;
const ZSTD = 4;
const XERIAL_SIGN = Buffer.from('\x82SNAPPY\0', 'latin1');
/** The sign, and two versions. */
const XERIAL_HEAD_BYTES = 16;

/** `codec` is the number in a batch's attributes. */
export async function decompress(library: typeof Client, codec: number, bytes: Buffer): Promise<Buffer> {
  // The client leaves zstd to Node, and Node 20 has none.
  if (codec === ZSTD) return Buffer.from((await import('fzstd')).decompress(bytes));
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
