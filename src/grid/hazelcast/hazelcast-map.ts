import hazelcast, {
  type EntryEvent as ClientEvent,
  type IMap,
  type MultiMap,
  type Predicate as ClientPredicate,
} from 'hazelcast-client';
import type { Entry, EntryEvent, GridDocuments, GridMap, GridMultiMap, Unsubscribe } from '../grid.ts';
import type { Predicate } from '../predicate.ts';
import { roundTtlMs } from '../rules.ts';
import type { Caller } from './cluster.ts';
import { rethrowQueryFailure } from './failures.ts';

type MapCaller = Caller<IMap<string, string>>;

/** The client passes the entries that it finds as the arguments of one function, so too many overflow the stack. */
const GET_ALL_KEYS_MAX = 20_000;

export function hazelcastMap(call: MapCaller, wrap = (text: string): string => text): GridMap {
  async function getAll(keys: string[]): Promise<Entry[]> {
    const distinct = [...new Set(keys)];
    const pages: Entry[][] = [];
    for (let at = 0; at < distinct.length; at += GET_ALL_KEYS_MAX) {
      pages.push(await call((map) => map.getAll(distinct.slice(at, at + GET_ALL_KEYS_MAX))));
    }
    return pages.flat();
  }

  return {
    getAll,
    get: (key) => call((map) => map.get(key)),
    containsKey: (key) => call((map) => map.containsKey(key)),
    set: (key, value, ttlMs) => call((map) => map.set(key, wrap(value), roundTtlMs(ttlMs)), value.length),
    setAll: (entries) =>
      call(
        (map) => map.setAll(entries.map(([key, value]) => [key, wrap(value)])),
        entries.reduce((chars, [, value]) => chars + value.length, 0),
      ),
    put: (key, value, ttlMs) => call((map) => map.put(key, wrap(value), roundTtlMs(ttlMs)), value.length),
    putIfAbsent: (key, value, ttlMs) =>
      call((map) => map.putIfAbsent(key, wrap(value), roundTtlMs(ttlMs)), value.length),
    replace: (key, value) => call((map) => map.replace(key, wrap(value)), value.length),
    remove: (key) => call((map) => map.remove(key) as Promise<string | null>),
    replaceIfSame: (key, expected, value) =>
      call((map) => map.replaceIfSame(key, wrap(expected), wrap(value)), expected.length + value.length),
    removeIfSame: (key, expected) =>
      call((map) => map.remove(key, wrap(expected)) as Promise<boolean>, expected.length),
    delete: (key) => call((map) => map.delete(key)),
    keys: () => call((map) => map.keySet()),
    entries: () => call((map) => map.entrySet()),
    size: () => call((map) => map.size()),
    clear: () => call((map) => map.clear()),
    listen: (key, listener) => listen(call, key, listener),
  };
}

export function hazelcastBytes(call: MapCaller): GridMap {
  return hazelcastMap(call, (text) => Buffer.from(text, 'latin1') as unknown as string);
}

export function hazelcastDocuments(call: MapCaller): GridDocuments {
  return {
    // A document goes out in this wrapper, and the proxy reads it back as text.
    ...hazelcastMap(call, (text) => new hazelcast.HazelcastJsonValue(text) as unknown as string),
    query: (predicate) =>
      call((map) => map.entrySetWithPredicate(toClientPredicate(predicate)).catch(rethrowQueryFailure)),
  };
}

async function listen(
  call: MapCaller,
  key: string | null,
  listener: (event: EntryEvent) => void,
): Promise<Unsubscribe> {
  let active = true;
  let deregister: (() => void) | undefined;
  const forward =
    (type: EntryEvent['type']) =>
    (event: ClientEvent<string, string>): void => {
      if (active) listener({ type, key: event.key, value: event.value, oldValue: event.oldValue });
    };
  const handlers = {
    added: forward('added'),
    updated: forward('updated'),
    removed: forward('removed'),
    expired: forward('expired'),
  };

  // The listener falls silent at once, so nobody need wait for a cluster that may be down.
  async function unsubscribe(): Promise<void> {
    active = false;
    deregister?.();
    deregister = undefined;
  }

  try {
    await call(async (map) => {
      const id = await map.addEntryListener(handlers, key ?? undefined, true);
      deregister = (): void => void map.removeEntryListener(id).catch(() => {});
      if (!active) await unsubscribe();
    });
  } catch (error) {
    await unsubscribe();
    throw error;
  }
  return unsubscribe;
}

const { Predicates } = hazelcast;

function toClientPredicate(predicate: Predicate): ClientPredicate {
  switch (predicate.op) {
    case 'and':
    case 'or':
      return Predicates[predicate.op](...predicate.predicates.map(toClientPredicate));
    case 'not':
      return Predicates.not(toClientPredicate(predicate.predicate));
    case 'between':
      return Predicates.between(predicate.attribute, predicate.from, predicate.to);
    case 'in':
      return Predicates.inPredicate(predicate.attribute, ...predicate.values);
    case 'like':
      return Predicates.like(predicate.attribute, predicate.pattern);
    default:
      return Predicates[predicate.op](predicate.attribute, predicate.value);
  }
}

export function hazelcastMultiMap(call: Caller<MultiMap<string, string>>): GridMultiMap {
  return {
    put: (key, value) => call((map) => map.put(key, value), value.length),
    get: (key) => call(async (map) => (await map.get(key)).toArray()),
    remove: (key, value) => call((map) => map.remove(key, value), value.length),
    removeAll: (key) => call(async (map) => (await map.removeAll(key)).toArray()),
    valueCount: (key) => call((map) => map.valueCount(key)),
    containsValue: (value) => call((map) => map.containsValue(value), value.length),
    containsEntry: (key, value) => call((map) => map.containsEntry(key, value), value.length),
    keys: () => call((map) => map.keySet()),
    entries: () => call((map) => map.entrySet()),
    size: () => call((map) => map.size()),
    clear: () => call((map) => map.clear()),
  };
}
