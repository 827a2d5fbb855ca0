import type { Readable } from 'node:stream';
import { FatalError } from '../../../core/errors.ts';
import { watched, type Watch } from '../../patience.ts';
import type { FileWriter } from '../store.ts';
import type { Ask } from './requests.ts';

interface Reply {
  body: Readable;
  chunks: AsyncIterator<Buffer>;
}

/**
 * The bytes from `from` up to `to`. After a fault it goes on where it was, so `open` must give the rest of the same version
 * or throw. Each chunk is asked for by itself: the consumer's time is no silence, and progress ends an outage.
 */
export async function* download(
  path: string,
  ask: Ask,
  [from, to]: [number, number],
  open: (at: number, watch: Watch) => Promise<Readable>,
): AsyncGenerator<Buffer> {
  let kept: Reply | undefined;

  async function next(at: number, watch: Watch): Promise<[Reply, Buffer]> {
    let reply = kept;
    kept = undefined;
    if (!reply) {
      const body = await open(at, watch);
      reply = { body, chunks: body[Symbol.asyncIterator]() };
      watch.heard();
    }
    const { body, chunks } = reply;
    if (watch.signal.aborted) body.destroy();
    watch.signal.addEventListener('abort', () => body.destroy());
    const chunk = await chunks.next().catch((error: NodeJS.ErrnoException) => {
      // Node's word for it is "aborted".
      throw error.code === 'ECONNRESET' || error.name === 'AbortError' ? new Error('the connection was cut') : error;
    });
    if (chunk.done) throw new Error(`the reply ended ${to - at} bytes early`);
    if (at + chunk.value.length > to) throw rangeError(path);
    return [reply, chunk.value];
  }

  try {
    for (let at = from; at < to;) {
      const [reply, bytes] = await ask((watch) => next(at, watch));
      kept = reply;
      at += bytes.length;
      // Only a reply that is read to its end leaves its connection for the next request.
      if (at === to) await watched(() => reply.chunks.next()).catch(() => {});
      yield bytes;
    }
  } finally {
    kept?.body.destroy();
  }
}

export function rangeError(path: string): FatalError {
  return new FatalError(
    `The server of ${path} sent other bytes than were asked for. It, and any proxy, must serve ranges.`,
  );
}

export interface Part {
  bytes: Buffer;
  /** Its offset in the file. */
  at: number;
  isLast: boolean;
}

/** Sends a file in parts, each held until it is sent so that it can be sent again. All but the last have `partBytes`. */
export function partWriter(
  partBytes: number,
  send: (part: Part) => Promise<void>,
  abort: () => Promise<unknown> | void = () => {},
): FileWriter {
  let held: Buffer[] = [];
  let heldBytes = 0;
  let at = 0;
  return {
    async write(bytes) {
      held.push(bytes);
      if ((heldBytes += bytes.length) <= partBytes) return;
      let rest = Buffer.concat(held.splice(0));
      for (; rest.length > partBytes; rest = rest.subarray(partBytes), at += partBytes)
        await send({ bytes: rest.subarray(0, partBytes), at, isLast: false });
      // A copy, so that the parts that were sent can be freed.
      [held, heldBytes] = [[Buffer.from(rest)], rest.length];
    },
    close: () => send({ bytes: Buffer.concat(held.splice(0)), at, isLast: true }),
    async abort() {
      held = [];
      await abort();
    },
  };
}
