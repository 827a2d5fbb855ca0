import {
  createAtomicLong,
  createAtomicReference,
  createIdGenerator,
  type AtomicLong,
  type AtomicReference,
  type IdGenerator,
} from './atomics.ts';
import { createCache, type SharedCache } from './cache.ts';
import { COLLECTIONS, type Collections } from './collections/index.ts';
import { createCountDownLatch, type CountDownLatch } from './count-down-latch.ts';
import { createLock, type Lock } from './lock.ts';
import { createMap, type SharedMap } from './map.ts';
import type { Scope } from './scope.ts';
import { createSemaphore, type Semaphore } from './semaphore.ts';

/** The structures that an algorithm's tasks share, by name. All but a cache are private to it and freed when it closes. */
export interface Structures extends Collections {
  getMap<Key = unknown, Value = unknown>(this: void, name: string): SharedMap<Key, Value>;
  getCache<Key = unknown, Value = unknown>(this: void, name: string): SharedCache<Key, Value>;
  getAtomicLong(this: void, name: string): AtomicLong;
  getAtomicReference<Value = unknown>(this: void, name: string): AtomicReference<Value>;
  getIdGenerator(this: void, name: string): IdGenerator;
  getCountDownLatch(this: void, name: string): CountDownLatch;
  getLock(this: void, name: string): Lock;
  getSemaphore(this: void, name: string): Semaphore;
}

export const STRUCTURES: { [Name in keyof Structures]: (scope: Scope, name: string) => ReturnType<Structures[Name]> } =
  {
    ...COLLECTIONS,
    getMap: createMap,
    getCache: createCache,
    getAtomicLong: createAtomicLong,
    getAtomicReference: createAtomicReference,
    getIdGenerator: createIdGenerator,
    getCountDownLatch: createCountDownLatch,
    getLock: createLock,
    getSemaphore: createSemaphore,
  };
