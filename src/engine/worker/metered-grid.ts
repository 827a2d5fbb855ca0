import type { Grid } from '../../grid/grid.ts';
import { heapRefusal, type Usage } from '../store/budget.ts';
import type { Owner } from '../store/run-data.ts';
import type { Store } from '../store/store.ts';

const KINDS = ['map', 'documents', 'multiMap', 'list', 'queue'] as const;
/** The methods that can add items, and whether each takes a list of them. */
const ADDING = new Map(Object.entries({ set: 0, put: 0, putIfAbsent: 0, setAll: 1, addAll: 1, insert: 1 }));
/** What a member spends on an entry besides its key and value. */
const ENTRY_BYTES = 150;
/** So many other processes may have added items that they have yet to declare. */
const WRITERS = 16;
const TALLIES_MAX = 1000;
const ADVICE =
  'Maps and collections never go to storage: pass large data as values, or with ctx.share, and set storage.';

interface Tally {
  bytes: number;
  items: number;
}

/** What a process has written to each collection since it last declared that. */
const tallies = new WeakMap<Store, Map<string, Tally>>();

/** The grid as a run's collections see it: what they add counts against the heap's budget. */
export function meteredGrid(store: Store, owner: Owner): Grid {
  const prefix = store.data.prefixOf(owner);
  const written = tallies.get(store) ?? tallies.set(store, new Map()).get(store)!;

  async function count(
    name: string,
    target: { size(): Promise<number> },
    args: unknown[],
    items: number,
  ): Promise<void> {
    if ((await store.budget.totalBytes()) === Infinity) return;
    const bytes = lengthOf(args) + items * ENTRY_BYTES;
    if (written.size > TALLIES_MAX) written.clear();
    const earlier = written.get(name) ?? { bytes: 0, items: 0 };
    const tally = { bytes: earlier.bytes + bytes, items: earlier.items + items };
    written.set(name, tally);
    if (!(await store.budget.isDue(bytes))) return;
    written.delete(name);
    const size = await target.size();
    await store.budget.revise(name, (usage) => grown(usage, tally, size));
    const standing = (await store.budget.standings())(prefix);
    if (!standing.fits) throw heapRefusal(standing, ADVICE);
  }

  const meter = <Target extends { size(): Promise<number> }>(name: string, target: Target): Target =>
    new Proxy(target, {
      get(_, method: string): unknown {
        const call = Reflect.get(target, method) as ((...args: unknown[]) => Promise<unknown>) | undefined;
        if (!ADDING.has(method)) return typeof call === 'function' ? call.bind(target) : call;
        return async (...args: unknown[]) => {
          const result = await call!.apply(target, args);
          await count(name, target, args, ADDING.get(method) ? (args.at(-1) as unknown[]).length : 1);
          return result;
        };
      },
    });
  const grid = { ...store.grid };
  for (const kind of KINDS) {
    const open = (name: string): unknown =>
      name.startsWith(prefix) ? meter(name, store.grid[kind](name)) : store.grid[kind](name);
    Object.assign(grid, { [kind]: open });
  }
  return grid;
}

/** A write may have replaced an item, so only as many count as the collection has grown by. */
function grown({ bytes, items = 0 }: Usage, tally: Tally, size: number): Usage {
  if (size <= items) return { bytes: items === 0 ? 0 : Math.round((bytes * size) / items), items: size };
  const added = Math.min(tally.items, size - items);
  return {
    bytes: bytes + Math.round(added === 0 ? 0 : (added * tally.bytes) / tally.items),
    items: Math.max(items + added, size - WRITERS * tally.items),
  };
}

function lengthOf(argument: unknown): number {
  if (typeof argument === 'string') return argument.length;
  return Array.isArray(argument) ? argument.reduce((sum: number, item) => sum + lengthOf(item), 0) : 0;
}
