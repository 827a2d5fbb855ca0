import { checkInteger } from '../../core/options.ts';
import { structureName, type Scope } from './scope.ts';
import { waitInQueue } from './waiting.ts';

/** A count that tasks can wait on. It starts at 0. Each call takes effect once, even if its task is retried. */
export interface CountDownLatch {
  /** Sets the count if it is 0, and returns whether it was. */
  trySetCount(count: number): Promise<boolean>;
  /** Returns the count that is left, which never goes below 0. */
  countDown(): Promise<number>;
  getCount(): Promise<number>;
  /** Returns true once the count is 0, or false after `timeoutMs`. Default: no limit. It holds a worker meanwhile. */
  await(timeoutMs?: number): Promise<boolean>;
}

export function createCountDownLatch(scope: Scope, name: string): CountDownLatch {
  const structure = structureName('latch', name);
  const count = (method: string): Promise<number> => scope.track(() => scope.ask(structure, method) as Promise<number>);
  return {
    trySetCount: (value) =>
      scope.track(() => {
        checkInteger(value, `The count of latch "${name}"`, 0);
        return scope.ask(structure, 'trySetCount', value) as Promise<boolean>;
      }),
    countDown: () => count('countDown'),
    getCount: () => count('getCount'),
    // Its result is not kept for a retry: a task that failed because the time ran out would fail for ever.
    await: (timeoutMs = Infinity) => scope.track(() => waitInQueue(scope, structure, 0, timeoutMs)),
  };
}
