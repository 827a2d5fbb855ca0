import type { Failure } from '../../core/protocol/messages.ts';
import type { TaskSpec } from '../../tasks/define-task.ts';

const DISCARDED = Object.assign(new Error('failFirstAttempts discarded this attempt.'), { stack: '' });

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

/** A discarded attempt uses up none of its task's retries. */
export function excuseIfDiscarded(failure: Failure): Failure {
  return failure.message === DISCARDED.message ? { ...failure, severity: 'excused' } : failure;
}

function discard(): never {
  throw DISCARDED;
}
