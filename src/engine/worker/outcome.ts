import { DreyError, isDreyError, isFatalError, type ErrorCode } from '../../core/errors.ts';
import { siblingsOf } from '../../core/protocol/ids.ts';
import { NO_SLOT, openingPairs, OWN_SLOT } from '../../core/protocol/lines.ts';
import type { Failure } from '../../core/protocol/messages.ts';
import { isJoin, isTask } from '../../tasks/task.ts';
import { encodeValue } from '../../tasks/values/codec.ts';
import type { Assignment } from './assignments.ts';
import type { Attempt, RunningTask } from './attempt.ts';
import type { CommitBuilder } from './commit-builder.ts';
import { describeError } from './describe-error.ts';

/** Mistakes that another attempt would only repeat. */
const HOPELESS = new Set<ErrorCode>([
  'INVALID_ARGUMENT',
  'INVALID_CONFIG',
  'INVALID_INPUT',
  'INVALID_VALUE',
  'UNKNOWN_TASK',
  'DATA_LOST',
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
    commit.addJoin(siblings, line, value.next, value.tasks.length, openingPairs(value.tasks.length, value.context));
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

export function encodeOutcome({ kind: { name }, joined }: RunningTask, value: unknown): string {
  if (joined && value === undefined) {
    throw new DreyError(
      'INVALID_VALUE',
      `Task "${name}" made a join and did not return it. Write: return ctx.join(…).`,
    );
  }
  if (isTask(value)) {
    throw new DreyError('INVALID_VALUE', `Task "${name}" returned a task. Pass it to ctx.addNewTask or ctx.join.`);
  }
  return encodeValue(value, `The value of task "${name}"`);
}

export function failureOf({ chunk, index, attempt, line }: Assignment, error: unknown, gridFailed: boolean): Failure {
  const code = isDreyError(error) ? error.code : undefined;
  const severity = isFatalError(error) || (code && HOPELESS.has(code)) ? 'fatal' : gridFailed ? 'excused' : 'retry';
  return {
    chunk,
    index,
    attempt,
    severity,
    id: typeof line === 'string' ? line.slice(0, line.indexOf('\t')) : '',
    ...describeError(error),
  };
}
