import { slicesOf, SLICE_BYTES, type Watch } from './patience.ts';

export interface FetchRequest extends Pick<RequestInit, 'method' | 'headers'> {
  body?: Buffer;
}

/** A body that tells of its progress. Unlike a plain stream it has a length, and `fetch` gives the 401 that it may get. */
class WatchedBody extends Blob {
  readonly #slices: () => Iterator<Buffer>;

  constructor(bytes: Buffer, watch: Watch) {
    super([bytes]);
    this.#slices = (): Iterator<Buffer> => slicesOf(bytes, watch);
  }

  override stream(): ReturnType<Blob['stream']> {
    const slices = this.#slices();
    return new ReadableStream({
      pull(controller): void {
        const next = slices.next();
        if (next.done) controller.close();
        else controller.enqueue(next.value);
      },
    });
  }
}

/** One request and all of its reply, with no redirect followed. `replySilenceMs` applies once the reply has begun. */
export async function watchedFetch(
  url: string | URL,
  { body, ...request }: FetchRequest,
  watch: Watch,
  replySilenceMs?: number,
): Promise<{ response: Response; bytes: Buffer }> {
  const response = await fetch(url, {
    ...request,
    body: body && body.length > SLICE_BYTES ? new WatchedBody(body, watch) : body,
    redirect: 'manual',
    signal: watch.signal,
  });
  watch.heard(replySilenceMs);
  const chunks: Uint8Array[] = [];
  for await (const chunk of response.body ?? []) {
    chunks.push(chunk as Uint8Array);
    watch.heard();
  }
  return { response, bytes: Buffer.concat(chunks) };
}
