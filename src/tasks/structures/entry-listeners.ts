import { DreyError, messageOf } from '../../core/errors.ts';
import type { GridMap, Unsubscribe } from '../../grid/grid.ts';
import { readDocument } from './document.ts';
import type { Scope } from './scope.ts';

export interface EntryEvent<Key = unknown, Value = unknown> {
  /** The map's name. */
  name: string;
  key: Key;
  value: Value | null;
  oldValue: Value | null;
}

export interface EntryListener<Key = unknown, Value = unknown> {
  added?(event: EntryEvent<Key, Value>): unknown;
  updated?(event: EntryEvent<Key, Value>): unknown;
  removed?(event: EntryEvent<Key, Value>): unknown;
  expired?(event: EntryEvent<Key, Value>): unknown;
}

interface Subscription {
  name: string;
  key: string | null;
  includeValue: boolean;
}

const EVENTS = ['added', 'updated', 'removed', 'expired'] as const;

/** Returns the listener's id. */
export async function addListener<Key, Value>(
  scope: Scope,
  map: GridMap,
  listener: EntryListener<Key, Value>,
  { name, key, includeValue }: Subscription,
): Promise<string> {
  if (!EVENTS.some((type) => typeof listener?.[type] === 'function')) {
    throw new DreyError(
      'INVALID_ARGUMENT',
      `A listener of "${name}" needs one of these methods: ${EVENTS.join(', ')}.`,
    );
  }
  const read = (text: string | null): Value | null => (includeValue ? readDocument(text) : null);
  const unsubscribe = await map.listen(key, (event) => {
    if (scope.over.aborted) return;
    const hear = async (): Promise<unknown> =>
      listener[event.type]?.({
        name,
        key: readDocument(event.key) as Key,
        value: read(event.value),
        oldValue: read(event.oldValue),
      });
    hear().catch((error: unknown) => {
      if (error !== scope.over.reason) scope.warn(`A listener of "${name}" threw: ${messageOf(error)}`);
    });
  });
  const id = scope.newId();
  listenersOf(scope).set(id, unsubscribe);
  return id;
}

export async function removeListener(scope: Scope, id: string): Promise<boolean> {
  const listeners = listenersOf(scope);
  const unsubscribe = listeners.get(id);
  listeners.delete(id);
  await unsubscribe?.();
  return unsubscribe !== undefined;
}

function listenersOf(scope: Scope): Map<string, Unsubscribe> {
  return scope.local('entry-listeners', () => {
    const listeners = new Map<string, Unsubscribe>();
    scope.onEnd(() => Promise.allSettled(Array.from(listeners.values(), (unsubscribe) => unsubscribe())));
    return listeners;
  });
}
