import type { Backoff } from '../protocol/kinds.ts';
import type { Failure } from '../protocol/messages.ts';
import { covers } from '../protocol/ranges.ts';
import { engineVerdict, type Run, type Tries } from '../protocol/run.ts';
import type { ErrorTask } from '../protocol/state.ts';
import { THRESHOLDS } from '../thresholds.ts';
import { endRun, type Change } from './changes.ts';

/** A fallback is not retried, but the death of its worker may be no fault of its own. */
const FALLBACK_CRASHES_MAX = 2;

/** Decides what follows a failed attempt: another after a pause, the task's fallback, or the end of the run. */
export function foldFailure(run: Run, failure: Failure, changes: Change[]): void {
  const { index, attempt, severity, at = 0 } = failure;
  const chunk = run.chunks.get(failure.chunk);
  const before = chunk?.tries?.[index] ?? { attempt: 1, spent: 0 };
  if (!chunk || !covers(chunk.pending, index, index + 1) || attempt !== before.attempt) return;
  const { kind } = chunk;
  const tries: Tries = ((chunk.tries ??= {})[index] = { ...before, attempt: attempt + 1, dueAt: undefined });
  const pause = (pauseMs: number): void => void Object.assign(tries, { pauseMs, dueAt: Math.ceil(at + pauseMs) });

  if (severity === 'later') {
    pause(failure.afterMs ?? 0);
    if (kind.endless) return;
    run.postponed = (run.postponed ?? 0) + 1;
    tries.postponed = (tries.postponed ?? 0) + 1;
    return guard(run, 0, changes, tries.postponed);
  }
  if (severity === 'excused' && (tries.excused = (tries.excused ?? 0) + 1) < THRESHOLDS.excusedAttemptsMax) {
    return pause(backoffMs({}, tries.excused));
  }
  tries.spent++;
  const timedOut = severity === 'timeout' && (!kind.retryOnTimeout || tries.error !== undefined);
  const isHopeless = severity === 'fatal' || severity === 'lost' || timedOut;
  if (!isHopeless && tries.spent <= (tries.error ? FALLBACK_CRASHES_MAX : kind.retries)) {
    return pause(backoffMs(kind.backoff ?? {}, tries.spent));
  }

  const { id, message, stack, log } = failure;
  const status = timedOut ? 'TIMEOUT' : 'FAILED';
  const error: ErrorTask = { id, name: kind.name, status, attempts: tries.spent, message, stack };
  if (kind.fallback && !tries.error && severity !== 'lost') {
    Object.assign(tries, { error, spent: 0 });
    return;
  }
  if (tries.error) {
    error.attempts += tries.error.attempts;
    error.stack += `\nThat was its fallback. The task itself had failed with: ${tries.error.message}`;
  }
  endRun(run, { status, errors: [] }, changes);
  const { errors } = run.verdict!;
  if (errors.length < THRESHOLDS.errorsMax) errors.push({ ...error, log, at: { chunk: chunk.id, index } });
}

function backoffMs({ initialMs = THRESHOLDS.backoffMs, factor = 2, maxMs }: Backoff, failures: number): number {
  // With no pause to begin with, a power that has grown to Infinity would give NaN.
  const grownMs = initialMs === 0 ? 0 : initialMs * factor ** (failures - 1);
  return Math.min(grownMs, maxMs ?? Math.max(initialMs, THRESHOLDS.backoffMsMax));
}

/** The runaway guard. An attempt that puts its task off counts as a task added, one level further down. */
export function guard(run: Run, depth: number, changes: Change[], postponed: number = 0): void {
  const { maxTasks, maxDepth } = run.limits;
  const counting = run.postponed ? ', counting each RetryAfterError as one' : '';
  const raiseDepth = 'If that is intended, raise limits.maxDepth (DREY_LIMITS_MAX_DEPTH)';
  const breach =
    run.added + (run.postponed ?? 0) - run.endless > maxTasks
      ? `added more than ${maxTasks} tasks${counting}. If that is intended, raise limits.maxTasks (DREY_LIMITS_MAX_TASKS)`
      : depth > maxDepth
        ? `went more than ${maxDepth} tasks deep. ${raiseDepth}`
        : postponed > maxDepth
          ? `has a task that threw RetryAfterError more than ${maxDepth} times. ${raiseDepth}`
          : undefined;
  if (breach) endRun(run, engineVerdict(run, `The runaway guard stopped the algorithm: it ${breach}.`), changes);
}
