import { isDreyError, messageOf } from '../../core/errors.ts';
import type { EntryEvent, Grid, Unsubscribe } from '../grid.ts';
import type { Call, Reply, Request } from './protocol.ts';

export interface GridServer {
  receive(message: unknown): void;
  /** Drops the peer's listeners and sends nothing more. The grid stays open. */
  close(): void;
}

type Methods = Record<string, (...args: unknown[]) => Promise<unknown>>;

/** Serves the calls of one remote grid, starting them in the order they came. Other messages are ignored. */
export function serveGrid(grid: Grid, send: (message: unknown) => void): GridServer {
  const subscriptions = new Map<number, Unsubscribe>();
  let closed = false;

  function reply(message: Reply): void {
    if (closed) return;
    try {
      send(message);
    } catch (error) {
      // A result can be too large for the channel, and its caller must not wait for ever.
      if (message.type === 'result') fail(message.id, error);
    }
  }

  function fail(id: number, error: unknown): void {
    reply({ type: 'error', id, code: isDreyError(error) ? error.code : 'UNAVAILABLE', message: messageOf(error) });
  }

  async function answer({ id, structure, method, args, listens }: Call): Promise<void> {
    try {
      const target = (structure === null ? grid : grid[structure[0]](structure[1])) as unknown as Methods;
      if (!listens) return reply({ type: 'result', id, value: await target[method]!(...args) });
      const stop = await target[method]!(...args, (event: EntryEvent) => reply({ type: 'event', id, event }));
      subscriptions.set(id, stop as Unsubscribe);
      if (closed) unlisten(id);
      reply({ type: 'result', id });
    } catch (error) {
      fail(id, error);
    }
  }

  function unlisten(id: number): void {
    // A grid that cannot remove a listener has lost it already.
    subscriptions
      .get(id)?.()
      .catch(() => {});
    subscriptions.delete(id);
  }

  function close(): void {
    closed = true;
    for (const id of subscriptions.keys()) unlisten(id);
  }

  function receive(message: unknown): void {
    const request = message as Request | null | undefined;
    if (closed) return;
    if (request?.type === 'call') void answer(request);
    else if (request?.type === 'unlisten') unlisten(request.id);
    else if (request?.type === 'leave') close();
  }

  return { receive, close };
}
