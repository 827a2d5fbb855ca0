import { RetryAfterError } from '../../core/errors.ts';
import type { TaskSpec } from '../../tasks/define-task.ts';

/** The same task, but the first attempt that gets to its end fails there, as does its fallback's. `seen` is for one algorithm. */
export function failingFirst(spec: TaskSpec, seen: Set<string>): TaskSpec {
  const { process, fallback } = spec;
  const once = (key: string, outcome: unknown): unknown => {
    const judge = (value: unknown): unknown => (seen.has(key) ? value : (seen.add(key), discard()));
    return typeof (outcome as Promise<unknown> | undefined)?.then === 'function'
      ? Promise.resolve(outcome).then(judge)
      : judge(outcome);
  };
  return {
    ...spec,
    process: (input, ctx) => once(ctx.id, process(input, ctx)),
    fallback: fallback && ((input, error, ctx): unknown => once(`fallback ${ctx.id}`, fallback(input, error, ctx))),
  };
}

/** It uses up none of its task's retries. */
function discard(): never {
  throw new RetryAfterError(0);
}
