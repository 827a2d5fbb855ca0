import { DreyError, messageOf } from '../../core/errors.ts';
import type { EntryEvent, Grid, Unsubscribe } from '../grid.ts';
import { closedError } from '../rules.ts';
import type { Call, Kind, Reply, Request } from './protocol.ts';

export interface RemoteGrid {
  grid: Grid;
  receive(message: unknown): void;
}

type Listener = (event: EntryEvent) => void;
type Destination = Pick<Call, 'structure' | 'method'>;

/** A grid whose calls are answered by `serveGrid` at the other end of an ordered channel. */
export function createRemoteGrid(send: (message: unknown) => void): RemoteGrid {
  const pending = new Map<number, { resolve(value: unknown): void; reject(error: Error): void }>();
  const listeners = new Map<number, Listener>();
  let lastId = 0;
  let closed = false;

  function call<T>(destination: Destination, args: unknown[], id = ++lastId): Promise<T> {
    if (closed) return Promise.reject(closedError());
    // JSON would turn an omitted argument into null.
    while (args.length > 0 && args.at(-1) === undefined) args.pop();
    const request: Call = { type: 'call', id, ...destination, args };
    if (listeners.has(id)) request.listens = true;
    return new Promise((resolve, reject) => {
      pending.set(id, { resolve, reject });
      try {
        send(request);
      } catch (error) {
        pending.delete(id);
        reject(new DreyError('UNAVAILABLE', `The process that holds the grid cannot be reached: ${messageOf(error)}`));
      }
    });
  }

  function notify(request: Request): void {
    try {
      send(request);
    } catch {
      // With the channel gone, the other side has dropped this one's listeners by itself.
    }
  }

  async function listen(destination: Destination, args: unknown[]): Promise<Unsubscribe> {
    const id = ++lastId;
    listeners.set(id, args.pop() as Listener);
    await call(destination, args, id).catch((error: unknown) => {
      listeners.delete(id);
      throw error;
    });
    return async () => {
      if (listeners.delete(id)) notify({ type: 'unlisten', id });
    };
  }

  function structure<K extends Kind>(kind: K, name: string): ReturnType<Grid[K]> {
    return new Proxy(
      {},
      {
        get(target: object, method: string | symbol): unknown {
          // Awaiting or printing a handle must not become a call.
          if (typeof method === 'symbol' || method === 'then' || method === 'toJSON' || method in target) {
            return Reflect.get(target, method);
          }
          return (...args: unknown[]) =>
            (typeof args.at(-1) === 'function' ? listen : call)({ structure: [kind, name], method }, args);
        },
      },
    ) as ReturnType<Grid[K]>;
  }

  function receive(message: unknown): void {
    const reply = message as Reply | null | undefined;
    if (reply?.type === 'event') return listeners.get(reply.id)?.(reply.event);
    if (reply?.type === 'result') pending.get(reply.id)?.resolve(reply.value);
    else if (reply?.type === 'error') pending.get(reply.id)?.reject(new DreyError(reply.code, reply.message));
    else return;
    pending.delete(reply.id);
  }

  const grid: Grid = {
    client: undefined,
    map: (name) => structure('map', name),
    documents: (name) => structure('documents', name),
    bytes: (name) => structure('bytes', name),
    multiMap: (name) => structure('multiMap', name),
    list: (name) => structure('list', name),
    queue: (name) => structure('queue', name),
    topic: (name) => structure('topic', name),
    destroy: (kind, name) => call({ structure: null, method: 'destroy' }, [kind, name]),
    integrity: () => call({ structure: null, method: 'integrity' }, []),
    heapBytes: () => call({ structure: null, method: 'heapBytes' }, []),
    async close(): Promise<void> {
      if (closed) return;
      closed = true;
      notify({ type: 'leave' });
      for (const caller of pending.values()) caller.reject(closedError());
      pending.clear();
      listeners.clear();
    },
  };
  return { grid, receive };
}
