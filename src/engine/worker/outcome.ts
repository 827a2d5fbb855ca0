import { DreyError, isDreyError, isFatalError, isRetryAfterError, type ErrorCode } from '../../core/errors.ts';
import type { Batch } from '../../core/protocol/batch.ts';
import { siblingsOf } from '../../core/protocol/ids.ts';
import { NO_SLOT, openingPairs, OWN_SLOT, parseLine } from '../../core/protocol/lines.ts';
import type { Failure } from '../../core/protocol/messages.ts';
import { engineVerdict, type Verdict } from '../../core/protocol/run.ts';
import { isJoin, isTask } from '../../tasks/task.ts';
import { packValue, type Packed } from '../../tasks/values/codec.ts';
import type { Assignment } from './assignments.ts';
import type { Attempt, TaskBody } from './attempt.ts';
import type { CommitBuilder } from './commit-builder.ts';
import { describeError } from './describe-error.ts';

/** Mistakes that another attempt would only repeat. */
const HOPELESS = new Set<ErrorCode>([
  'INVALID_ARGUMENT',
  'INVALID_CONFIG',
  'INVALID_INPUT',
  'INVALID_VALUE',
  'UNKNOWN_TASK',
]);

/** What an attempt ends with, in place of a value, when it has done more than run its own body. */
export abstract class Outcome {
  /** Returns how many tasks it left to run. */
  abstract enter(commit: CommitBuilder): number;
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}

/** Enters all that a completed attempt did into the report, or throws and enters nothing. Returns how many it spawned. */
export function enterOutcome(commit: CommitBuilder, attempt: Attempt, value: unknown): number {
  const spawned = value instanceof Outcome ? value.enter(commit) : enterValue(commit, attempt, value);
  const { solved, scope } = attempt;
  if (attempt.emitted) commit.emit(attempt.emitted);
  if (attempt.assignment.error) commit.recover({ ...attempt.assignment.error, id: attempt.id }, attempt.line.input);
  if (solved) commit.solve(solved.value, solved.stop);
  if (scope) for (const digest of scope.replayed()) commit.replayed.push(digest);
  commit.count(attempt.kind.name, 1, attempt.busyMs);
  commit.complete(attempt.assignment);
  return spawned;
}

function enterValue(commit: CommitBuilder, attempt: Attempt, value: unknown): number {
  const { line, added = [] } = attempt;
  let spawned = added.length;
  if (isJoin(value)) {
    const siblings = siblingsOf(line.id, 'joined');
    const pairs = openingPairs(value.tasks.length, value.context && commit.attach(value.context));
    commit.addJoin(siblings, line, value.next, value.tasks.length, pairs);
    value.tasks.forEach((task, index) => commit.addChild(siblings, index, line.depth, OWN_SLOT, task));
    spawned += value.tasks.length;
  } else {
    commit.deliver(line, encodeOutcome(attempt, value));
  }
  if (added.length > 0) {
    const siblings = siblingsOf(line.id, 'added');
    added.forEach((task, index) => commit.addChild(siblings, index, line.depth, NO_SLOT, task));
  }
  return spawned;
}

export function encodeOutcome({ kind: { name }, joined }: TaskBody, value: unknown): Packed {
  if (joined && value === undefined) {
    throw new DreyError(
      'INVALID_VALUE',
      `Task "${name}" made a join and did not return it. Write: return ctx.join(…).`,
    );
  }
  if (isTask(value)) {
    throw new DreyError('INVALID_VALUE', `Task "${name}" returned a task. Pass it to ctx.addNewTask or ctx.join.`);
  }
  return packValue(value, `The value of task "${name}"`);
}

/** The end of the run, if an error says that its data cannot be kept. No task is to blame, and no fallback would help. */
export function verdictOf(error: unknown, { run, kind }: Batch): Verdict | undefined {
  if (!isDreyError(error, 'TOO_LARGE') && !isDreyError(error, 'STORAGE_FAILED')) return undefined;
  // What is too large must not be kept for a retry.
  return {
    ...engineVerdict({ run, task: kind.name }, error.message),
    unsound: error.code === 'TOO_LARGE' || undefined,
  };
}

export function failureOf(
  assignment: Assignment,
  error: unknown,
  gridFailed: boolean,
  at: number,
  log?: string[],
): Failure {
  const { chunk, index, attempt, line } = assignment;
  const place = { chunk, index, attempt, id: typeof line === 'string' ? parseLine(line).id : '', at };
  if (isRetryAfterError(error))
    return { ...place, severity: 'later', afterMs: error.ms, message: error.message, stack: '' };
  // Not a verdict, since a straggler finds its blobs gone whenever another attempt has completed its task.
  if (isDreyError(error, 'DATA_LOST')) return { ...place, severity: 'lost', ...describeError(error), log };
  const isHopeless = isFatalError(error) || (isDreyError(error) && HOPELESS.has(error.code));
  // A fallback is the last resort, and is not tried again.
  const severity = isHopeless ? 'fatal' : gridFailed ? 'excused' : assignment.error ? 'fatal' : 'retry';
  return { ...place, severity, ...describeError(error), log };
}
