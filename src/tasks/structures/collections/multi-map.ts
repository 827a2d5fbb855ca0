import { inParallel } from '../../../core/timing.ts';
import type { Entry } from '../../../grid/grid.ts';
import type { Scope } from '../scope.ts';
import { pairsOf } from './arguments.ts';
import { decodeAll, Handle, wholeMapMethods } from './handle.ts';
import type { SharedMultiMap } from './types.ts';

const PUTS_AT_ONCE = 32;

export function createMultiMap<Key, Value>(scope: Scope, name: string): SharedMultiMap<Key, Value> {
  const handle = new Handle(scope, 'multiMap', 'multi-map', name);
  const entryOf = (key: Key, value: Value): Entry => [handle.key(key), handle.item(value)];
  const entriesOf = (pairs: readonly (readonly [Key, readonly Value[]])[]): Entry[] =>
    pairsOf(handle.label, pairs).flatMap(([key, values]) =>
      handle.items(values).map((value): Entry => [handle.key(key), value]),
    );
  return {
    ...wholeMapMethods<Key, Value>(handle),
    put: handle.method(entryOf, (map, entry) => map.put(...entry)),
    putAll: handle.method(entriesOf, (map, entries) =>
      inParallel(entries, PUTS_AT_ONCE, async (entry) => {
        await map.put(...entry);
      }),
    ),
    get: handle.method(handle.key, async (map, key) => decodeAll<Value>(await map.get(key))),
    remove: handle.method(entryOf, (map, entry) => map.remove(...entry)),
    removeAll: handle.method(handle.key, async (map, key) => decodeAll<Value>(await map.removeAll(key))),
    containsKey: handle.method(handle.key, async (map, key) => (await map.valueCount(key)) > 0),
    containsValue: handle.method(handle.item, (map, value) => map.containsValue(value)),
    containsEntry: handle.method(entryOf, (map, entry) => map.containsEntry(...entry)),
    valueCount: handle.method(handle.key, (map, key) => map.valueCount(key)),
  };
}
