import type { Clock } from '../../core/environment.ts';
import type { Entry, EntryEvent } from '../grid.ts';
import { roundTtlMs } from '../rules.ts';
import { type StructureStorage, StructureTable } from './storage.ts';

/** A longer delay overflows a timer, which then fires at once. */
const TIMER_MS_MAX = 2 ** 31 - 1;

interface Subscription {
  key: string | null;
  listener: (event: EntryEvent) => void;
}

interface MapState {
  values: Map<string, string>;
  expiries: Map<string, { atMs: number; cancel: () => void }>;
  subscriptions: Set<Subscription>;
}

/** Holds every map's entries, expires them and tells the listeners. */
export class MapStorage implements StructureStorage {
  readonly table = new StructureTable<MapState>(() => ({
    values: new Map(),
    expiries: new Map(),
    subscriptions: new Set(),
  }));
  private readonly clock: Clock;

  constructor(clock: Clock) {
    this.clock = clock;
  }

  read(name: string, key: string): string | null {
    const map = this.table.find(name);
    if (map === undefined) return null;
    this.expireIfDue(map, key);
    return map.values.get(key) ?? null;
  }

  entries(name: string): Entry[] {
    return [...(this.live(name) ?? [])];
  }

  size(name: string): number {
    return this.live(name)?.size ?? 0;
  }

  write(name: string, key: string, value: string, ttlMs?: number): string | null {
    const oldValue = this.read(name, key);
    const map = this.table.open(name);
    map.values.set(key, value);
    cancelExpiry(map, key);
    const lifeMs = roundTtlMs(ttlMs);
    if (lifeMs !== undefined) this.expireAt(map, key, this.clock.now() + lifeMs);
    emit(map, { type: oldValue === null ? 'added' : 'updated', key, value, oldValue });
    return oldValue;
  }

  /** With `quietly`, the event lacks the old value, as that of Hazelcast's `delete` does. */
  remove(name: string, key: string, quietly = false): string | null {
    const oldValue = this.read(name, key);
    if (oldValue === null) return null;
    drop(this.table.open(name), { type: 'removed', key, value: null, oldValue: quietly ? null : oldValue });
    return oldValue;
  }

  listen(name: string, subscription: Subscription): () => void {
    const { subscriptions } = this.table.open(name);
    subscriptions.add(subscription);
    return () => void subscriptions.delete(subscription);
  }

  wipe(name: string): void {
    const map = this.table.find(name);
    if (map === undefined) return;
    for (const key of map.expiries.keys()) cancelExpiry(map, key);
    map.values.clear();
    if (map.subscriptions.size === 0) this.table.take(name);
  }

  destroy(name: string): void {
    this.wipe(name);
    this.table.take(name);
  }

  private live(name: string): Map<string, string> | undefined {
    const map = this.table.find(name);
    if (map !== undefined) for (const key of map.expiries.keys()) this.expireIfDue(map, key);
    return map?.values;
  }

  private expireAt(map: MapState, key: string, atMs: number): void {
    const cancel = this.clock.after(Math.min(atMs - this.clock.now(), TIMER_MS_MAX), () => {
      if (!this.expireIfDue(map, key)) this.expireAt(map, key, atMs);
    });
    map.expiries.set(key, { atMs, cancel });
  }

  private expireIfDue(map: MapState, key: string): boolean {
    const expiry = map.expiries.get(key);
    if (expiry === undefined || this.clock.now() < expiry.atMs) return false;
    drop(map, { type: 'expired', key, value: null, oldValue: map.values.get(key) ?? null });
    return true;
  }
}

function cancelExpiry(map: MapState, key: string): void {
  map.expiries.get(key)?.cancel();
  map.expiries.delete(key);
}

function drop(map: MapState, event: EntryEvent): void {
  map.values.delete(event.key);
  cancelExpiry(map, event.key);
  emit(map, event);
}

function emit({ subscriptions }: MapState, event: EntryEvent): void {
  for (const subscription of subscriptions) {
    if (subscription.key !== null && subscription.key !== event.key) continue;
    // Not queueMicrotask, which fake timers may replace.
    void Promise.resolve().then(() => {
      if (subscriptions.has(subscription)) subscription.listener({ ...event });
    });
  }
}
