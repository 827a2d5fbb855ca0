import { DreyError } from '../../core/errors.ts';
import type { Entry, GridDocuments } from '../../grid/grid.ts';
import type { Predicate } from '../../grid/predicate.ts';
import { encodeCanonical } from '../values/codec.ts';
import { encodeDocument, holds, readDocument } from './document.ts';
import { addListener, removeListener, type EntryListener } from './entry-listeners.ts';
import { readPredicate } from './predicates.ts';
import { structureName, type Scope } from './scope.ts';
import { withoutVacancies } from './stamps.ts';
import { checkMs } from './waiting.ts';

/** A predicate from Drey's `Predicates`, or its counterpart from hazelcast-client's. */
export type MapQuery = Predicate | import('hazelcast-client').Predicate;

/**
 * A map in the cluster. Keys and values are compared by their contents, and a missing entry reads as null. A `ttlMs` is
 * rounded up to whole seconds. A write with none, or with 0, makes the entry last.
 */
export interface SharedMap<Key = unknown, Value = unknown> {
  get(key: Key): Promise<Value | null>;
  /** The entries that exist, in no order. */
  getAll(keys: Iterable<Key>): Promise<[Key, Value][]>;
  /** Returns the value that was there before, as do `putIfAbsent`, `replace` and `remove`. */
  put(key: Key, value: Value, ttlMs?: number): Promise<Value | null>;
  set(key: Key, value: Value, ttlMs?: number): Promise<void>;
  /** Not atomic. */
  putAll(entries: Iterable<readonly [Key, Value]>): Promise<void>;
  /** The same as `putAll`. */
  setAll(entries: Iterable<readonly [Key, Value]>): Promise<void>;
  putIfAbsent(key: Key, value: Value, ttlMs?: number): Promise<Value | null>;
  /** Writes only if the key is there. */
  replace(key: Key, value: Value): Promise<Value | null>;
  replaceIfSame(key: Key, expected: Value, value: Value): Promise<boolean>;
  remove(key: Key): Promise<Value | null>;
  /** Removes the entry only if it has this value. */
  remove(key: Key, expected: Value): Promise<boolean>;
  delete(key: Key): Promise<void>;
  containsKey(key: Key): Promise<boolean>;
  /** Reads the whole map. */
  containsValue(value: Value): Promise<boolean>;
  keySet(): Promise<Key[]>;
  values(): Promise<Value[]>;
  entrySet(): Promise<[Key, Value][]>;
  keySetWithPredicate(predicate: MapQuery): Promise<Key[]>;
  valuesWithPredicate(predicate: MapQuery): Promise<Value[]>;
  entrySetWithPredicate(predicate: MapQuery): Promise<[Key, Value][]>;
  size(): Promise<number>;
  isEmpty(): Promise<boolean>;
  clear(): Promise<void>;
  /** Hears changes to one key, or to all, until the attempt ends. Returns an id. `includeValue` defaults to true. */
  addEntryListener(listener: EntryListener<Key, Value>, key?: Key, includeValue?: boolean): Promise<string>;
  removeEntryListener(id: string): Promise<boolean>;
}

export function createMap<Key, Value>(scope: Scope, name: string): SharedMap<Key, Value> {
  const structure = structureName('map', name);
  return openMap(scope, name, () => scope.own('map', structure));
}

export function documentsOf(scope: Scope, gridName: string): GridDocuments {
  return scope.local(gridName, () => withoutVacancies(scope.grid.documents(gridName)));
}

export function ttlOf(ttlMs: number | undefined): number | undefined {
  return ttlMs === undefined || checkMs(ttlMs, 'A time-to-live') === 0 ? undefined : ttlMs;
}

/** `locate` returns the map's name in the grid. */
export function openMap<Key, Value>(scope: Scope, name: string, locate: () => Promise<string>): SharedMap<Key, Value> {
  const keyOf = (key: Key): string => encodeCanonical(key, `A key of map "${name}"`);
  const subject = `A value of map "${name}"`;
  const read = readDocument<Value>;
  const readEntries = (entries: Entry[]): [Key, Value][] =>
    entries.map(([key, value]) => [readDocument(key) as Key, read(value) as Value]);

  // Callers encode before they call this, since a task may change its objects as soon as a call has returned its promise.
  const use = <Result>(call: (map: GridDocuments) => Promise<Result>): Promise<Result> =>
    scope.track(async () => call(documentsOf(scope, await locate())));
  async function at<Result>(key: Key, call: (map: GridDocuments, key: string) => Promise<Result>): Promise<Result> {
    const encoded = keyOf(key);
    return use((map) => call(map, encoded));
  }
  async function write(
    method: 'put' | 'set' | 'putIfAbsent' | 'replace',
    key: Key,
    value: Value,
    ttlMs?: number,
  ): Promise<Value | null> {
    const [text, ttl] = [encodeDocument(value, subject), ttlOf(ttlMs)];
    return read((await at<string | null | void>(key, (map, encoded) => map[method](encoded, text, ttl))) ?? null);
  }
  /** Replaces the expected value with a text, or removes it. The grid compares texts, so it is given the one it holds. */
  async function swap(key: Key, expected: Value, text?: string): Promise<boolean> {
    const canonical = encodeCanonical(expected, subject);
    return at(key, async (map, encoded) => {
      for (
        let found = await map.get(encoded);
        found !== null && holds(found, canonical);
        found = await map.get(encoded)
      ) {
        if (await (text === undefined ? map.removeIfSame(encoded, found) : map.replaceIfSame(encoded, found, text)))
          return true;
      }
      return false;
    });
  }
  async function setAll(entries: Iterable<readonly [Key, Value]>): Promise<void> {
    const encoded = listOf(entries, 'putAll and setAll take an array of [key, value] pairs, or a Map.', isPair).map(
      ([key, value]): Entry => [keyOf(key), encodeDocument(value, subject)],
    );
    return use((map) => map.setAll([...new Map(encoded)]));
  }
  async function query(given: MapQuery): Promise<[Key, Value][]> {
    const predicate = readPredicate(given);
    return readEntries(await use((map) => map.query(predicate)));
  }
  const entrySet = async (): Promise<[Key, Value][]> => readEntries(await use((map) => map.entries()));
  const remove = async (key: Key, ...expected: [Value?]): Promise<Value | boolean | null> =>
    expected.length > 0 ? swap(key, expected[0] as Value) : read(await at(key, (map, encoded) => map.remove(encoded)));

  return {
    get: async (key) => read(await at(key, (map, encoded) => map.get(encoded))),
    async getAll(keys) {
      const encoded = listOf(keys, 'getAll takes an array of keys.').map(keyOf);
      return readEntries(await use((map) => map.getAll(encoded)));
    },
    put: (key, value, ttlMs) => write('put', key, value, ttlMs),
    set: (key, value, ttlMs) => write('set', key, value, ttlMs).then(() => {}),
    putAll: setAll,
    setAll,
    putIfAbsent: (key, value, ttlMs) => write('putIfAbsent', key, value, ttlMs),
    replace: (key, value) => write('replace', key, value),
    replaceIfSame: async (key, expected, value) => swap(key, expected, encodeDocument(value, subject)),
    remove: remove as SharedMap<Key, Value>['remove'],
    delete: (key) => at(key, (map, encoded) => map.delete(encoded)),
    containsKey: (key) => at(key, (map, encoded) => map.containsKey(encoded)),
    async containsValue(value) {
      const canonical = encodeCanonical(value, subject);
      return (await use((map) => map.entries())).some(([, text]) => holds(text, canonical));
    },
    keySet: async () => (await use((map) => map.keys())).map((key) => readDocument(key) as Key),
    values: async () => (await entrySet()).map(([, value]) => value),
    entrySet,
    keySetWithPredicate: async (predicate) => (await query(predicate)).map(([key]) => key),
    valuesWithPredicate: async (predicate) => (await query(predicate)).map(([, value]) => value),
    entrySetWithPredicate: query,
    size: () => use((map) => map.size()),
    isEmpty: async () => (await use((map) => map.size())) === 0,
    clear: () => use((map) => map.clear()),
    async addEntryListener(listener, key, includeValue = true) {
      const subscription = { name, key: key === undefined ? null : keyOf(key), includeValue };
      return use((map) => addListener(scope, map, listener, subscription));
    },
    removeEntryListener: (id) => scope.track(() => removeListener(scope, id)),
  };
}

export function listOf<Item>(
  items: Iterable<Item>,
  advice: string,
  fits: (item: Item) => boolean = () => true,
): Item[] {
  const list = typeof items === 'object' && items !== null && Symbol.iterator in items ? [...items] : undefined;
  if (list?.every(fits)) return list;
  throw new DreyError('INVALID_ARGUMENT', advice);
}

function isPair(item: unknown): boolean {
  return Array.isArray(item) && item.length === 2;
}
