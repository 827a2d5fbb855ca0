import { FatalError, messageOf } from '../../../core/errors.ts';
import type { SourceFile } from '../format.ts';
import { compressionOf, SIGN_BYTES, type Compression } from './compression.ts';

/** How much of a file's start decides its encoding and its header. */
export const HEAD_BYTES = 2 ** 20;

export type Chunks = AsyncIterable<Buffer> | Iterable<Buffer>;

/** The same bytes, of which the first chunk holds at least `sizeBytes`, or all that there are. */
export async function* headFirst(chunks: Chunks, sizeBytes: number): AsyncGenerator<Buffer, undefined> {
  let held: Buffer[] | undefined = [];
  let heldBytes = 0;
  for await (const chunk of chunks) {
    if (held === undefined) yield chunk;
    else if (held.push(chunk) && (heldBytes += chunk.length) >= sizeBytes) {
      yield Buffer.concat(held);
      held = undefined;
    }
  }
  if (held) yield Buffer.concat(held);
}

/** At least `sizeBytes` of the start, or all that there are. The rest is left unread. */
export async function headOf(chunks: Chunks, sizeBytes: number): Promise<Buffer> {
  const all = headFirst(chunks, sizeBytes);
  const { value } = await all.next();
  await all.return(undefined);
  return value!;
}

export async function* joined(first: Buffer, rest: Chunks): AsyncGenerator<Buffer> {
  yield first;
  yield* rest;
}

/** A whole file's bytes, unpacked if it is compressed. */
export async function* contentOf(file: SourceFile): AsyncGenerator<Buffer> {
  const stored = headFirst(file.read(), SIGN_BYTES);
  let [compression, isStoresFault]: [Compression | undefined, boolean] = [undefined, false];
  async function* all(first: Buffer): AsyncGenerator<Buffer> {
    yield first;
    for (let next; !(next = await stored.next().catch(blameStore)).done;) yield next.value;
  }
  function blameStore(error: unknown): never {
    isStoresFault = true;
    throw error;
  }
  try {
    const first = (await stored.next()).value!;
    compression = compressionOf(first);
    yield* compression?.unpack(all(first)) ?? all(first);
  } catch (error) {
    if (!compression || isStoresFault) throw error;
    throw new FatalError(
      `${file.name}: its ${compression.name} data is damaged or cut short (${messageOf(error)}). Copy it again.`,
    );
  } finally {
    await stored.return(undefined);
  }
}
