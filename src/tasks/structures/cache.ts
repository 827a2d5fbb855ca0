import { DreyError } from '../../core/errors.ts';
import { refuseUnknownOptions } from '../../core/options.ts';
import { sleep } from '../../core/timing.ts';
import { encodeCanonical } from '../values/codec.ts';
import { takeLease } from './cache-lease.ts';
import { CacheCounter, type CacheStats } from './cache-stats.ts';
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
