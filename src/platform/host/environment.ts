import { getHeapStatistics } from 'node:v8';
import { monotonicFactory } from 'ulid';
import type { Clock, Environment, Logger } from '../../core/environment.ts';
import { openStorage } from '../storage/open.ts';
import { createLogger } from './logger.ts';

export { createLogger };

const DELAY_MS_MAX = 2 ** 31 - 1;

export function createClock(): Clock {
  return {
    now: () => performance.now(),
    date: () => Date.now(),
    after(delayMs, action) {
      if (delayMs <= 0) {
        const immediate = setImmediate(action);
        return () => clearImmediate(immediate);
      }
      const timer = setTimeout(action, Math.min(Math.ceil(delayMs), DELAY_MS_MAX));
      return () => clearTimeout(timer);
    },
  };
}

/** The real clock, ids, log and storage. */
export function createEnvironment(log: Logger = createLogger()): Environment {
  const ulid = monotonicFactory();
  return {
    clock: createClock(),
    log,
    newId: () => ulid(),
    openStorage,
    heapBytes: getHeapStatistics().heap_size_limit,
  };
}
