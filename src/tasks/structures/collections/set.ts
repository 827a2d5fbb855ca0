import { inParallel } from '../../../core/timing.ts';
import type { GridMap } from '../../../grid/grid.ts';
import type { Scope } from '../scope.ts';
import { decodeAll, Handle, sizeMethods } from './handle.ts';
import type { SharedSet } from './types.ts';

const CALLS_AT_ONCE = 32;

/** The keys of a map, which spreads over the members where Hazelcast's own set lives on one. */
export function createSet<Item>(scope: Scope, name: string): SharedSet<Item> {
  const set = new Handle(scope, 'map', 'set', name);
  return {
    add: set.method(set.item, insert),
    addAll: set.method(set.items, (map, items) => changeEach(map, items, insert)),
    contains: set.method(set.item, (map, item) => map.containsKey(item)),
    containsAll: set.method(set.items, async (map, items) => {
      const distinct = [...new Set(items)];
      return (await map.getAll(distinct)).length === distinct.length;
    }),
    remove: set.method(set.item, drop),
    removeAll: set.method(set.items, (map, items) => changeEach(map, items, drop)),
    retainAll: set.method(set.items, async (map, items) => {
      const kept = new Set(items);
      const others = (await map.keys()).filter((item) => !kept.has(item));
      return changeEach(map, others, drop);
    }),
    toArray: () => set.use(async (map) => decodeAll(await map.keys())),
    ...sizeMethods(set),
  };
}

async function insert(map: GridMap, item: string): Promise<boolean> {
  return (await map.putIfAbsent(item, '1')) === null;
}

async function drop(map: GridMap, item: string): Promise<boolean> {
  return (await map.remove(item)) !== null;
}

async function changeEach(map: GridMap, items: string[], change: typeof insert): Promise<boolean> {
  let changed = false;
  await inParallel(items, CALLS_AT_ONCE, async (item) => {
    if (await change(map, item)) changed = true;
  });
  return changed;
}
