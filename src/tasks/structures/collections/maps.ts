import { inParallel } from '../../../core/timing.ts';
import type { Entry } from '../../../grid/grid.ts';
import { decodeValue, encodeValue } from '../../values/codec.ts';
import type { Scope } from '../scope.ts';
import { duration, pairsOf } from './arguments.ts';
import { decodeAll, decodeOrNull, Handle, wholeMapMethods } from './handle.ts';
import type { ReplicatedMap, SharedMultiMap } from './types.ts';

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

/** An ordinary map. Hazelcast's replicated one copies writes in the background, so a child could miss its parent's. */
export function createReplicatedMap<Key, Value>(scope: Scope, name: string): ReplicatedMap<Key, Value> {
  const handle = new Handle(scope, 'map', 'replicated-map', name);
  const whole = wholeMapMethods<Key, Value>(handle);
  const entryOf = (key: Key, value: Value): Entry => [
    handle.key(key),
    encodeValue(value, `A value of ${handle.label}`),
  ];
  return {
    ...whole,
    put: handle.method(
      (key: Key, value: Value, ttlMs: number = 0) =>
        [...entryOf(key, value), duration(`A time-to-live in ${handle.label}`, ttlMs)] as const,
      async (map, [key, value, ttlMs]) =>
        decodeOrNull<Value>(await map.put(key, value, ttlMs > 0 && ttlMs < Infinity ? ttlMs : undefined)),
    ),
    putAll: handle.method(
      (pairs: readonly (readonly [Key, Value])[]) => pairsOf(handle.label, pairs).map((pair) => entryOf(...pair)),
      (map, entries) => map.setAll(entries),
    ),
    get: handle.method(handle.key, async (map, key) => decodeOrNull<Value>(await map.get(key))),
    remove: handle.method(handle.key, async (map, key) => decodeOrNull<Value>(await map.remove(key))),
    containsKey: handle.method(handle.key, (map, key) => map.containsKey(key)),
    containsValue: handle.method(handle.item, async (map, wanted) =>
      (await map.entries()).some(([, value]) => handle.item(decodeValue(value)) === wanted),
    ),
    values: async (comparator) => (comparator ? (await whole.values()).toSorted(comparator) : whole.values()),
  };
}
