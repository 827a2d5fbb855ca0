import type { Storage } from '../../src/core/environment.ts';
import type { EntryEvent, Grid } from '../../src/grid/grid.ts';
import type { Host } from './host.ts';
import type { Loop } from './loop.ts';
import { STORAGE } from './storage.ts';

/** One call on its way to the grid. */
export interface Request {
  host: Host;
  structure: string;
  method: string;
  args: unknown[];
  /** Makes the call take effect, each time that it is called. */
  apply(): Promise<unknown>;
}

/** What lies between a process and the grid. */
export interface Network {
  /** One way. */
  latencyMs(): number;
  /** Decides what becomes of a request that has reached the grid, and gives its reply. */
  serve(request: Request): Promise<unknown>;
  /** Whether a listener hears of a change. */
  delivers(structure: string): boolean;
}

export function soundNetwork(latencyMs: () => number): Network {
  return { latencyMs, serve: (request) => request.apply(), delivers: () => true };
}

type Target = Record<string, (...args: unknown[]) => Promise<unknown>>;

/** A grid and a storage as one process sees them: every call and every event takes time, and the network has its say. */
export function link(grid: Grid, storage: Storage, loop: Loop, host: Host, network: Network): [Grid, Storage] {
  const send = (target: object, structure: string, method: string, args: unknown[]): Promise<never> =>
    new Promise((resolve, reject) => {
      if (host.isDead) return;
      const apply = (): Promise<unknown> => (target as Target)[method]!(...args);
      loop.after(network.latencyMs(), () => {
        network.serve({ host, structure, method, args, apply }).then(
          (value) => host.after(network.latencyMs(), () => resolve(value as never)),
          (error: unknown) => host.after(network.latencyMs(), () => reject(error)),
        );
      });
    });

  const relay = (structure: string, listener: (event: EntryEvent) => void) => (event: EntryEvent) => {
    if (!host.isDead && network.delivers(structure)) host.after(network.latencyMs(), () => listener(event));
  };
  const remote =
    <Structure extends object>(open: (name: string) => Structure) =>
    (name: string): Structure =>
      new Proxy(open(name), {
        get:
          (target, method: string) =>
          (...args: unknown[]) =>
            send(target, name, method, method === 'listen' ? [args[0], relay(name, args[1] as never)] : args),
      });

  const linked: Grid = {
    client: undefined,
    map: remote((name) => grid.map(name)),
    documents: remote((name) => grid.documents(name)),
    bytes: remote((name) => grid.bytes(name)),
    multiMap: remote((name) => grid.multiMap(name)),
    list: remote((name) => grid.list(name)),
    queue: remote((name) => grid.queue(name)),
    topic: remote((name) => grid.topic(name)),
    destroy: (kind, name) => send(grid, name, 'destroy', [kind, name]),
    integrity: () => send(grid, '', 'integrity', []),
    heapBytes: () => grid.heapBytes(),
    close: () => Promise.resolve(),
  };
  return [linked, remote(() => storage)(STORAGE)];
}
