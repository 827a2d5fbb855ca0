import { RetryAfterError } from '../../core/errors.ts';
import type { TaskSpec } from '../../tasks/define-task.ts';

/** The same task, but its first attempt fails after it has done all its work. */
export function failingFirst(spec: TaskSpec): TaskSpec {
  return {
    ...spec,
    process(input, ctx): unknown {
      const outcome = spec.process(input, ctx);
      if (ctx.attempt > 1) return outcome;
      return typeof (outcome as Promise<unknown> | undefined)?.then === 'function'
        ? Promise.resolve(outcome).then(discard)
        : discard();
    },
  };
}

/** It uses up none of its task's retries. */
function discard(): never {
  throw new RetryAfterError(0);
}
