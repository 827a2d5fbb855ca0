import { DreyError, FatalError } from '../../core/errors.ts';
import { refuseUnknownOptions } from '../../core/options.ts';
import type { TaskContext } from '../../tasks/context.ts';
import type { TaskSpec } from '../../tasks/define-task.ts';
import { asTask, isJoin, type PlannedJoin, type PlannedTask, type Task } from '../../tasks/task.ts';
import { decodeValue, encodeValue, unpackValue } from '../../tasks/values/codec.ts';
import { runEngine, type RunOptions } from './engine.ts';

export interface RunTaskOptions extends Omit<RunOptions, 'workers' | 'onEnd'> {
  /** What the task sees as `ctx.context`, as the `next` of a join would. */
  context?: unknown;
}

/** A task that was asked for, and not run. */
export interface TaskCall {
  name: string;
  input: unknown;
  /** Present if it was given to `setDelay`. */
  delayMs?: number;
}

/** All that one attempt of a task did, besides its calls on structures. */
export interface TaskOutcome<Output = unknown> {
  /** What it returned, unless that was a join. */
  value?: Output;
  join?: { tasks: TaskCall[]; next: string; context?: unknown };
  added: TaskCall[];
  /** What it gave to `ctx.emit`, if anything. */
  emitted?: unknown[];
  /** What it gave to `algorithmSolved`. */
  solved?: { result: unknown; stop: boolean };
}

/** Runs one task's body, on empty structures, and neither its children nor its fallback. Rejects with what the body throws. */
export async function runTask<Output>(task: Task<Output>, options: RunTaskOptions = {}): Promise<TaskOutcome<Output>> {
  const { context, ...given } = { ...options };
  refuseUnknownOptions({ ...options }, ['app', 'failFirstAttempts', 'signal', 'context'], 'runTask');
  const encodedContext = encodeValue(context, 'The context');
  let outcome: TaskOutcome | undefined;
  let thrown: { error: unknown } | undefined;
  const watched = (spec: TaskSpec): TaskSpec => ({
    ...spec,
    kind: { ...spec.kind, fallback: false, retryOnTimeout: false },
    async process(input, ctx): Promise<unknown> {
      const effects: TaskOutcome = { added: [] };
      try {
        const value = await spec.process(input, recording(ctx, decodeValue(encodedContext), effects));
        outcome = { ...(isJoin(value) ? { join: joinOf(value) } : { value }), ...effects, added: [...effects.added] };
        // The engine still validates a value, but must not run a join.
        return isJoin(value) ? null : value;
      } catch (error) {
        thrown = { error };
        throw new FatalError('The task threw.');
      }
    },
  });
  const { status, errorTasks } = await runEngine(asTask(task, 'runTask'), given, watched);
  if (status === 'COMPLETED') return outcome as TaskOutcome<Output>;
  if (status === 'FAILED' && thrown) throw thrown.error;
  throw new DreyError(status === 'STARTED' ? 'FAILED' : status, errorTasks[0]?.message ?? 'The task was terminated.');
}

function recording(ctx: TaskContext, context: unknown, effects: TaskOutcome): TaskContext {
  const own: Partial<TaskContext> = {
    context,
    addNewTask: (task) => void effects.added.push(callOf(asTask(task, 'addNewTask'))),
    emit: (value) => void (effects.emitted ??= []).push(decodeValue(encodeValue(value, 'An output'))),
    algorithmSolved(result, options): void {
      const copy = decodeValue(encodeValue(result, 'The result'));
      effects.solved ??= { result: copy, stop: false };
      effects.solved.stop ||= options?.stop === true;
    },
  };
  return new Proxy(ctx, { get: (_, key): unknown => Reflect.get(Object.hasOwn(own, key) ? own : ctx, key) });
}

function joinOf({ tasks, next, context }: PlannedJoin): TaskOutcome['join'] {
  return { tasks: tasks.map(callOf), next: next.name, ...(context !== undefined && { context: unpackValue(context) }) };
}

function callOf({ name, input, delayMs }: PlannedTask): TaskCall {
  return { name, input: unpackValue(input), ...(delayMs > 0 && { delayMs }) };
}
