import { DreyError } from '../../core/errors.ts';
import { checkInteger } from '../../core/options.ts';
import { structureName, type Scope } from './scope.ts';
import { waitInQueue, timedOut } from './waiting.ts';

/** A fair semaphore with no permits until `init`. A permit belongs to an attempt, and comes back when that ends. */
export interface Semaphore {
  /** Sets the number of permits, and returns false if it has been set or changed before. */
  init(permits: number): Promise<boolean>;
  /** Rejects with TIMEOUT after `timeoutMs`. Defaults: 1 permit, no limit. */
  acquire(permits?: number, timeoutMs?: number): Promise<void>;
  /** Returns false after `timeoutMs`. Defaults: 1 permit, 0 ms. */
  tryAcquire(permits?: number, timeoutMs?: number): Promise<boolean>;
  /** Gives back permits that this attempt holds. Default: 1. */
  release(permits?: number): Promise<void>;
  /** Negative if more are held than `reducePermits` has left. */
  availablePermits(): Promise<number>;
  /** Acquires all that are free, and returns how many. */
  drainPermits(): Promise<number>;
  increasePermits(increase: number): Promise<void>;
  reducePermits(reduction: number): Promise<void>;
}

export function createSemaphore(scope: Scope, name: string): Semaphore {
  const structure = structureName('semaphore', name);
  const held = scope.local(structure, () => ({ permits: 0 }));
  const check = (permits: number, min: number): number => checkInteger(permits, `Permits of semaphore "${name}"`, min);

  const tryAcquire = (permits: number = 1, timeoutMs: number = 0): Promise<boolean> =>
    scope.track(async () => {
      const acquired = await waitInQueue(scope, structure, check(permits, 1), timeoutMs);
      if (acquired) held.permits += permits;
      return acquired;
    });
  const change = (sign: 1 | -1, permits: number): Promise<void> =>
    scope.track(async () => {
      await scope.ask(structure, 'change', sign * check(permits, 0));
    });

  return {
    init: (permits) => scope.track(() => scope.ask(structure, 'init', check(permits, 0)) as Promise<boolean>),
    async acquire(permits = 1, timeoutMs = Infinity) {
      if (!(await tryAcquire(permits, timeoutMs))) throw timedOut(`semaphore "${name}"`, timeoutMs);
    },
    tryAcquire,
    release: (permits = 1) =>
      scope.track(async () => {
        if (check(permits, 1) > held.permits) {
          throw new DreyError(
            'INVALID_ARGUMENT',
            `This task holds ${held.permits} permits of semaphore "${name}", so it cannot release ${permits}. ` +
              'To add permits for other tasks, use increasePermits.',
          );
        }
        held.permits -= permits;
        await scope.claim(structure, 'release', permits);
      }),
    availablePermits: () => scope.track(() => scope.claim(structure, 'available', 0) as Promise<number>),
    drainPermits: () =>
      scope.track(async () => {
        const permits = (await scope.claim(structure, 'drain', 0)) as number;
        held.permits += permits;
        return permits;
      }),
    increasePermits: (increase) => change(1, increase),
    reducePermits: (reduction) => change(-1, reduction),
  };
}
