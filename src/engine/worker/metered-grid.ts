import { isDreyError } from '../../core/errors.ts';
import type { Grid } from '../../grid/grid.ts';
import { shrunk, type CollectionKind, type Usage } from '../store/budget.ts';
import type { Owner } from '../store/run-data.ts';
import type { Store } from '../store/store.ts';

const KINDS: CollectionKind[] = ['map', 'documents', 'multiMap', 'list', 'queue'];
/** The methods that can add items, and whether each takes a list of them. */
const ADDING = new Map(
  Object.entries({ set: false, put: false, putIfAbsent: false, setAll: true, addAll: true, insert: true }),
);
/** What a member spends on an entry besides its key and value. */
const ENTRY_BYTES = 150;
/** So many other processes may have added items that they have yet to declare. */
const WRITERS = 16;
const TALLIES_MAX = 10_000;
const ADVICE =
  'Maps and collections never go to storage: pass large data as values, or with ctx.share, and set storage.';

interface Tally {
  kind: CollectionKind;
  bytes: number;
  items: number;
}

/** What a process has written to each collection since it last declared that. */
const tallies = new WeakMap<Store, Map<string, Tally>>();

export interface MeteredGrid extends Grid {
  /** Asks for room for entries that the poller is to write on the attempt's behalf. Returns the check, if one is due. */
  admit(length: number, entries: number): Promise<unknown> | undefined;
  /** Counts one of those, once it is written. */
  count(name: string, length: number): void;
}

/** The grid as one attempt's collections see it: what they add counts against the heap's budget. */
export function meteredGrid(store: Store, owner: Owner): MeteredGrid {
  const { budget } = store;
  const prefix = store.data.prefixOf(owner);
  const written = tallies.get(store) ?? tallies.set(store, new Map()).get(store)!;
  const underWay = new Set<Promise<unknown>>();
  /** Calls wait behind a check, in their order. */
  let check: Promise<unknown> | undefined;
  let refusal: Error | undefined;

  async function declare(): Promise<void> {
    await Promise.allSettled(underWay);
    for (const [name, tally] of written) {
      if (!name.startsWith(prefix) || !written.delete(name)) continue;
      const size = await store.grid[tally.kind](name).size();
      await budget.revise(name, (usage) => grown(usage, tally, size));
    }
  }

  async function checked(bytes: number, write: () => Promise<unknown>): Promise<unknown> {
    if ((await budget.totalBytes()) === Infinity) return write();
    await declare();
    try {
      return await store.blobs.reserving(owner, store.newName(), bytes, ADVICE, () => write().finally(declare));
    } catch (error) {
      if (isDreyError(error, 'TOO_LARGE')) refusal = error;
      throw error;
    }
  }

  function tally(name: string, added: Tally): void {
    if (written.size > TALLIES_MAX) written.clear();
    const { bytes = 0, items = 0 } = written.get(name) ?? {};
    written.set(name, { ...added, bytes: bytes + added.bytes, items: items + added.items });
  }

  function add(name: string, added: Tally, call: () => Promise<unknown>): Promise<unknown> {
    if (refusal) return Promise.reject(refusal);
    const write = (): Promise<unknown> => {
      tally(name, added);
      const writing = call().finally(() => underWay.delete(writing));
      underWay.add(writing);
      return writing;
    };
    return budget.isDue(added.bytes) ? checkFirst(added.bytes, write) : write();
  }

  function checkFirst(bytes: number, write: () => Promise<unknown>): Promise<unknown> {
    const result = checked(bytes, write);
    check = Promise.allSettled([result]).then(() => (check = undefined));
    return result;
  }

  const meter = (kind: CollectionKind, name: string): object =>
    new Proxy(store.grid[kind](name), {
      get(target, method: string): unknown {
        const original = Reflect.get(target, method) as ((...args: unknown[]) => Promise<unknown>) | undefined;
        if (typeof original !== 'function') return original;
        return function inTurn(...args: unknown[]): Promise<unknown> {
          if (check) return check.then(() => inTurn(...args));
          const call = (): Promise<unknown> => original.apply(target, args);
          if (method === 'clear') return Promise.all([call(), budget.withdraw(name)]).then(() => {});
          if (!ADDING.has(method)) return call();
          const items = ADDING.get(method) ? (args.at(-1) as unknown[]).length : 1;
          const bytes = lengthOf(args) + items * ENTRY_BYTES;
          return add(name, { kind, bytes, items }, call);
        };
      },
    });
  const admit: MeteredGrid['admit'] = (length, entries) => {
    if (check) return check.then(() => admit(length, entries));
    if (refusal) return Promise.reject(refusal);
    const bytes = length + entries * ENTRY_BYTES;
    return budget.isDue(bytes) ? checkFirst(bytes, async () => {}) : undefined;
  };
  const count: MeteredGrid['count'] = (name, length) =>
    tally(name, { kind: 'documents', bytes: length + ENTRY_BYTES, items: 1 });
  const grid = { ...store.grid, admit, count };
  for (const kind of KINDS) {
    Object.assign(grid, {
      [kind]: (name: string) => (name.startsWith(prefix) ? meter(kind, name) : store.grid[kind](name)),
    });
  }
  return grid;
}

/** A write may have replaced an item, so only as many count as the collection has grown by. */
function grown(usage: Usage, tally: Tally, size: number): Usage {
  const { bytes, items = 0 } = shrunk(usage, size);
  const added = Math.min(tally.items, size - items);
  return {
    kind: tally.kind,
    bytes: bytes + (added === 0 ? 0 : Math.round((added * tally.bytes) / tally.items)),
    items: Math.max(items + added, size - WRITERS * tally.items),
  };
}

function lengthOf(argument: unknown): number {
  if (typeof argument === 'string') return argument.length;
  return Array.isArray(argument) ? argument.reduce((sum: number, item) => sum + lengthOf(item), 0) : 0;
}
