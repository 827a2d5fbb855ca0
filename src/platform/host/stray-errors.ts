import { AsyncLocalStorage } from 'node:async_hooks';
import type { Environment } from '../../core/environment.ts';
import { isDreyError } from '../../core/errors.ts';
import type { Attempt } from '../../engine/worker/attempt.ts';
import { describeError } from '../../engine/worker/describe-error.ts';
import type { Invocation } from '../../engine/worker/invocation.ts';

/** The attempt that started the code that is running now, however many callbacks ago. */
export const attempts = new AsyncLocalStorage<Attempt>();

/**
 * Charges an uncaught exception or an unhandled rejection to the attempt whose code it came from, and to no other. If
 * that attempt is over, the error is logged, and the `current` invocation hears of a throw, since a timer or a pooled client
 * runs later tasks' callbacks too. `onFatal` gets an error that came from no attempt, and must end the process.
 */
export function catchStrayErrors(
  environment: Pick<Environment, 'log'>,
  current: () => Invocation | undefined,
  onFatal: (message: string) => void,
): void {
  process.on('uncaughtException', (error, origin) => {
    // A call that a task left behind, and that was cut short when the task ended.
    if (isDreyError(error, 'TERMINATED')) return;
    const { log } = environment;
    const attempt = attempts.getStore();
    if (attempt?.crash?.(error)) return;
    const { message: cause, stack } = describeError(error);
    if (!attempt) {
      log.error('An uncaught error ended a worker', { cause, stack });
      return onFatal(`Uncaught error in the worker: ${cause}`);
    }
    const fields = { algorithmId: attempt.invocation.batch.algorithmId, task: attempt.kind.name, taskId: attempt.id };
    log.error('A task left an error behind after it had returned. Is an await missing?', { ...fields, cause, stack });
    if (origin === 'uncaughtException') current()?.doubt(error);
  });
}

/** Whether a task has left a child process running. */
export function hasLeftovers(): boolean {
  return process.getActiveResourcesInfo().includes('ProcessWrap');
}
