import { DreyError } from '../../core/errors.ts';
import { refuseUnknownOptions } from '../../core/options.ts';
import { readForm, writeForm } from '../../core/protocol/format.ts';
import { sleep } from '../../core/timing.ts';
import type { GridMap } from '../../grid/grid.ts';
import { encodeCanonical } from '../values/codec.ts';
import { encodeDocument, readDocument } from './document.ts';
import { openMap, ttlOf, type SharedMap } from './map.ts';
import { structureName, type Scope } from './scope.ts';
import { countdown, timedOut, Mutex } from './waiting.ts';

export interface ComputeOptions {
  /** How long the computed value is kept, rounded up to whole seconds. Default: until it is removed. */
  ttlMs?: number;
  /** How long to wait for another task's computation before rejecting with TIMEOUT. Default: no limit. */
  timeoutMs?: number;
}

/** A map that all the algorithms of an app share, and that outlives them. */
export interface SharedCache<Key = unknown, Value = unknown> extends SharedMap<Key, Value> {
  /** Of all the tasks that ask for a missing key, one computes it and the rest wait. If it fails, another takes over. */
  getOrCompute(key: Key, compute: (key: Key) => Value | Promise<Value>, options?: ComputeOptions): Promise<Value>;
  /** The counts of this attempt and of all that have ended. */
  stats(): Promise<CacheStats>;
}

const POLL_MS_MIN = 5;
const POLL_MS_MAX = 250;

export function createCache<Key, Value>(scope: Scope, name: string): SharedCache<Key, Value> {
  return scope.local(structureName('cache', name), () => openCache(scope, name));
}

function openCache<Key, Value>(scope: Scope, name: string): SharedCache<Key, Value> {
  const gridName = (family: string): string => `${scope.prefix}:${structureName(family, name)}`;
  const entries = scope.grid.documents(gridName('cache'));
  const leases = scope.grid.map(gridName('cache-leases'));
  const counter = new CacheCounter(scope, scope.grid.map(gridName('cache-stats')));
  const turns = new Map<string, Mutex>();
  const keyOf = (key: Key): string => encodeCanonical(key, `A key of cache "${name}"`);

  async function find(key: string): Promise<string | null> {
    const text = await scope.track(() => entries.get(key));
    if (text !== null) counter.own.hits++;
    return text;
  }

  /** Returns null if the time runs out. */
  async function fill(
    key: string,
    compute: () => unknown,
    ttlMs: number | undefined,
    leftMs: () => number,
  ): Promise<string | null> {
    for (let pauseMs = POLL_MS_MIN; ; pauseMs = Math.min(pauseMs * 2, POLL_MS_MAX)) {
      const release = await scope.track(() => takeLease(scope, leases, key));
      try {
        // With the lease too: its last holder may have written the value a moment ago.
        const found = await find(key);
        if (found !== null) return found;
        if (release) {
          counter.own.misses++;
          const text = encodeDocument(await compute(), `A value of cache "${name}"`);
          await scope.track(() => entries.set(key, text, ttlMs));
          return text;
        }
      } finally {
        await release?.();
      }
      if (leftMs() === 0) return null;
      await sleep(scope.clock, Math.min(pauseMs, leftMs()), scope.over);
    }
  }

  return {
    ...openMap<Key, Value>(scope, name, () => Promise.resolve(gridName('cache'))),
    async get(key) {
      const text = await find(keyOf(key));
      if (text === null) counter.own.misses++;
      return readDocument(text);
    },
    async getOrCompute(key, compute, options = {}) {
      refuseUnknownOptions(options, ['ttlMs', 'timeoutMs'], 'getOrCompute');
      if (typeof compute !== 'function')
        throw new DreyError('INVALID_ARGUMENT', 'getOrCompute takes a key, then a function.');
      const { timeoutMs = Infinity } = options;
      const [encoded, ttlMs, leftMs] = [keyOf(key), ttlOf(options.ttlMs), countdown(scope, timeoutMs)];
      let text = await find(encoded);
      if (text === null) {
        if (!turns.has(encoded)) turns.set(encoded, new Mutex());
        const leave = await turns.get(encoded)!.enter(scope, leftMs());
        if (leave) text = await fill(encoded, () => compute(key), ttlMs, leftMs).finally(leave);
      }
      if (text === null) throw timedOut(`a key of cache "${name}"`, timeoutMs);
      return readDocument(text) as Value;
    },
    stats: () => scope.track(() => counter.read()),
  };
}

const LEASE_MS = 10_000;
const RENEW_MS = 1000;

/**
 * Takes the right to compute a key, and returns the function that gives it up, or undefined if another task has it.
 * A lock would not do, since it is private to one algorithm. Losing a race here costs a second computation, no more.
 */
async function takeLease(scope: Scope, leases: GridMap, key: string): Promise<(() => Promise<void>) | undefined> {
  const token = scope.taskKey;
  const holder = await leases.putIfAbsent(key, token, LEASE_MS);
  if (holder !== null && holder !== token) return undefined;
  // The calls of one attempt take turns, so this lease is that of an earlier attempt, which died.
  if (holder === token) await leases.set(key, token, LEASE_MS);

  const done = new AbortController();
  async function keep(): Promise<void> {
    while (!done.signal.aborted) {
      await sleep(scope.clock, RENEW_MS, done.signal);
      if (!done.signal.aborted) await renew().catch(() => {});
    }
    await leases.removeIfSame(key, token);
  }
  // Not by compare-and-set, which would clear the time-to-live.
  async function renew(): Promise<void> {
    if ((await leases.putIfAbsent(key, token, LEASE_MS)) === token) await leases.set(key, token, LEASE_MS);
  }
  // A lease that cannot be removed runs out.
  const kept = keep().catch(() => {});
  const held = heldBy(scope);
  const release = async (): Promise<void> => {
    done.abort();
    await kept;
    held.delete(release);
  };
  held.add(release);
  return release;
}

function heldBy(scope: Scope): Set<() => Promise<void>> {
  return scope.local('cache-leases', () => {
    const held = new Set<() => Promise<void>>();
    scope.onEnd(() => Promise.all(Array.from(held, (release) => release())));
    return held;
  });
}

export interface CacheStats {
  /** Calls of `get` and `getOrCompute` that found a value, or waited for another's. */
  hits: number;
  /** Calls of `get` that found none, and calls of `getOrCompute` that computed. */
  misses: number;
}

/** The totals are spread over this many entries, so that tasks that end together seldom collide. */
const STRIPES = 64;
const COLLISIONS_MAX = 100;

/** Counts in the attempt, and adds to the cluster's totals once, when it ends. */
class CacheCounter {
  readonly own: CacheStats = { hits: 0, misses: 0 };
  private readonly totals: GridMap;

  constructor(scope: Scope, totals: GridMap) {
    this.totals = totals;
    scope.onEnd(() => this.save(scope));
  }

  async read(): Promise<CacheStats> {
    return (await this.totals.entries()).reduce((sum, [, text]) => add(sum, text), { ...this.own });
  }

  private async save(scope: Scope): Promise<void> {
    if (this.own.hits + this.own.misses === 0) return;
    const first = Math.floor(scope.clock.now() * 1000);
    for (let tries = 0; tries < COLLISIONS_MAX; tries++) {
      const stripe = String((first + tries) % STRIPES);
      const before = await this.totals.putIfAbsent(stripe, writeForm(this.own));
      if (before === null) return;
      if (await this.totals.replaceIfSame(stripe, before, writeForm(add(this.own, before)))) return;
    }
  }
}

function add(sum: CacheStats, text: string): CacheStats {
  const { hits, misses } = readForm<CacheStats>(text, "A cache's counts");
  return { hits: sum.hits + hits, misses: sum.misses + misses };
}
