import { monotonicFactory } from 'ulid';
import type { Clock, Environment, Logger } from '../../core/environment.ts';
import { createLogger } from './logger.ts';

export { createLogger };

const DELAY_MS_MAX = 2 ** 31 - 1;

export function createClock(): Clock {
  let origin = Date.now() - performance.now();
  return {
    now: () => origin + performance.now(),
    after(delayMs, action) {
      if (delayMs <= 0) {
        const immediate = setImmediate(action);
        return () => clearImmediate(immediate);
      }
      // The monotonic clock stands still while a machine sleeps, and leases are compared across machines.
      const wall = Date.now() - performance.now();
      if (wall > origin + 500) origin = wall;
      const timer = setTimeout(action, Math.min(Math.ceil(delayMs), DELAY_MS_MAX));
      return () => clearTimeout(timer);
    },
  };
}

/** The real clock, ids and log. */
export function createEnvironment(log: Logger = createLogger()): Environment {
  const ulid = monotonicFactory();
  return { clock: createClock(), log, newId: () => ulid() };
}
