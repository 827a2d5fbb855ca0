import type { StandardSchemaV1 } from '@standard-schema/spec';
import { checkDelay, DELAY_MS_MAX, DreyError } from '../core/errors.ts';
import { checkInteger, refuseUnknownOptions } from '../core/options.ts';
import type { Backoff, Kind, RateLimit } from '../core/protocol/kinds.ts';
import type { ErrorTask } from '../core/protocol/state.ts';
import type { TaskContext } from './context.ts';
import { checkDuration, PlannedTask, type Join, type Task } from './task.ts';

/** A named piece of code that workers can run. Export it from the app, and call it to make a task. */
export interface TaskDefinition<Input = void, Output = void> {
  (input: Input): Task<Output>;
  readonly name: string;
}

/** The value of a task whose `process` returns this: a join stands for the value of its `next`. */
export type ValueOf<Returned> = Returned extends Join<infer Output> ? Output : Returned;

export interface TaskOptions<Input, Returned, Context = unknown, Fallback = never> {
  /** The task's identity on the wire: 1 to 128 characters, unique in its app. */
  name: string;
  /** The work. It runs at least once, and may return a value, a join, or a promise of either. */
  process: (input: Input, ctx: TaskContext<Context>) => Returned;
  /**
   * Runs in the task's place when it would have ended the algorithm, and may do all that `process` may. If it fails
   * too, so does the algorithm. Default: none.
   */
  fallback?: (input: NoInfer<Input>, error: ErrorTask, ctx: TaskContext<Context>) => Fallback;
  /** The longest that an attempt may run. One that runs longer makes its algorithm TIMEOUT. Default: no limit. */
  maxDurationMs?: number;
  /** Makes an attempt that runs past its limit an ordinary failed one. Default: false. */
  retryOnTimeout?: boolean;
  /** How many more attempts follow a failed one. Default: 2. */
  retries?: number;
  /** The pauses before them. Default: 100 ms, 200 ms, 400 ms and so on up to 30 s. */
  backoff?: Backoff;
  /** How many attempts of this name may start in any `perMs`, over all the algorithms of a topic. Default: no limit. */
  rateLimit?: RateLimit;
  /** The most tasks of this name that run at once, over all the algorithms of a topic. Default: no limit. */
  concurrency?: number;
  /** How many of these tasks one invocation runs at once. Raise it for tasks that mostly wait. Default: 1. */
  perWorker?: number;
  /** The task has no effect beyond its value and its children, so a worker may run those itself. Default: false. */
  pure?: boolean;
  /** The task is a link in a chain that goes on until it is terminated, so the runaway guard ignores it. Default: false. */
  endless?: boolean;
}

export interface TaskSpec {
  kind: Kind;
  process: (input: unknown, ctx: TaskContext) => unknown;
  fallback?: (input: unknown, error: ErrorTask, ctx: TaskContext) => unknown;
  schema: StandardSchemaV1 | undefined;
  /** Tasks that only this one spawns. An app that exports it can run them too. */
  companions?: TaskSpec[];
}

const SPEC = Symbol.for('drey.definition');
const FACTOR_MAX = 1000;
const RATE_MAX = 1_000_000_000;
const OPTIONS = [
  'name',
  'process',
  'fallback',
  'input',
  'maxDurationMs',
  'retryOnTimeout',
  'retries',
  'backoff',
  'rateLimit',
  'concurrency',
  'perWorker',
  'pure',
  'endless',
];

/** Defines a task whose input is checked by a Standard Schema. `process` gets the schema's output. */
export function defineTask<Schema extends StandardSchemaV1, Returned, Context = unknown, Fallback = never>(
  options: TaskOptions<StandardSchemaV1.InferOutput<Schema>, Returned, Context, Fallback> & { input: Schema },
): TaskDefinition<StandardSchemaV1.InferInput<Schema>, ValueOf<Awaited<Returned | Fallback>>> &
  (undefined extends StandardSchemaV1.InferInput<Schema> ? () => Task<ValueOf<Awaited<Returned | Fallback>>> : unknown);
/** Defines a task. */
export function defineTask<Input = void, Returned = void, Context = unknown, Fallback = never>(
  options: TaskOptions<Input, Returned, Context, Fallback> & { input?: undefined },
): TaskDefinition<Input, ValueOf<Awaited<Returned | Fallback>>> &
  (undefined extends Input ? () => Task<ValueOf<Awaited<Returned | Fallback>>> : unknown);
export function defineTask(
  options: TaskOptions<unknown, unknown, unknown, unknown> & { input?: StandardSchemaV1 },
): TaskDefinition<unknown, unknown> {
  refuseUnknownOptions(options, OPTIONS, 'defineTask');
  const kind = kindOf(options);
  if (typeof options.process !== 'function') throw invalid(`Task "${kind.name}" needs a process function.`);
  if (options.input !== undefined && typeof options.input?.['~standard']?.validate !== 'function') {
    throw invalid(
      `The input option of task "${kind.name}" must be a Standard Schema, such as one from Zod or Valibot.`,
    );
  }
  const spec: TaskSpec = { kind, process: options.process, fallback: options.fallback, schema: options.input };
  // A symbol is copied with the kind, and left out of every message.
  Object.assign(kind, { [SPEC]: spec });
  const subject = `The input of task "${kind.name}"`;
  const definition = (input: unknown): Task => new PlannedTask(kind, input, subject);
  return Object.defineProperties(definition, { name: { value: kind.name }, [SPEC]: { value: spec } });
}

export function bringAlong<Definition>(definition: Definition, companions: unknown[]): Definition {
  specOf(definition)!.companions = companions.map((companion) => specOf(companion)!);
  return definition;
}

export function specOf(value: unknown): TaskSpec | undefined {
  return typeof value === 'function' ? (value as { [SPEC]?: TaskSpec })[SPEC] : undefined;
}

/** The definition behind the kind of a task that was made in this process. */
export function specOfKind(kind: Kind): TaskSpec {
  return (kind as Kind & { [SPEC]: TaskSpec })[SPEC];
}

/** The kind of a task that is known by its name alone. */
export function defaultKind(name: unknown): Kind {
  if (typeof name === 'string' && /^[^\p{C}]{1,128}$/u.test(name) && name.trim() === name) {
    return { name, retries: 2, perWorker: 1 };
  }
  throw invalid("A task's name must be 1 to 128 characters, with no control character and no space at either end.");
}

function kindOf(options: TaskOptions<unknown, unknown, unknown, unknown>): Kind {
  const { retries, perWorker, concurrency, maxDurationMs, pure, endless } = options;
  const kind = defaultKind(options.name);
  const subject = (option: string): string => `${option} of task "${kind.name}"`;
  if (retries !== undefined) kind.retries = checkInteger(retries, subject('retries'), 0, 10_000);
  if (perWorker !== undefined) kind.perWorker = checkInteger(perWorker, subject('perWorker'), 1, 10_000);
  if (concurrency !== undefined) kind.concurrency = checkInteger(concurrency, subject('concurrency'), 1);
  if (maxDurationMs !== undefined) {
    kind.maxDurationMs = checkDuration(maxDurationMs, subject('maxDurationMs'));
    kind.limitFrom = 'definition';
  }
  if (options.retryOnTimeout) kind.retryOnTimeout = true;
  if (options.backoff !== undefined) kind.backoff = checkBackoff(options.backoff, subject);
  if (options.rateLimit !== undefined) kind.rateLimit = checkRateLimit(options.rateLimit, subject);
  if (options.fallback !== undefined) {
    if (typeof options.fallback !== 'function') throw invalid(`The ${subject('fallback')} must be a function.`);
    kind.fallback = true;
  }
  if (pure) kind.pure = true;
  if (endless) kind.endless = true;
  return kind;
}

function checkBackoff(backoff: Backoff, subject: (option: string) => string): Backoff {
  refuseUnknownOptions(backoff, ['initialMs', 'maxMs', 'factor'], subject('backoff'));
  const { initialMs, maxMs, factor } = backoff;
  if (initialMs !== undefined) checkDelay(initialMs, subject('backoff.initialMs'));
  if (maxMs !== undefined && checkDelay(maxMs, subject('backoff.maxMs')) < (initialMs ?? 0)) {
    throw invalid(`${subject('backoff.maxMs')} must be at least its initialMs of ${initialMs}, not ${maxMs}.`);
  }
  if (factor !== undefined && !(typeof factor === 'number' && factor >= 1 && factor <= FACTOR_MAX)) {
    throw invalid(`${subject('backoff.factor')} must be a number from 1 to ${FACTOR_MAX}, not ${String(factor)}.`);
  }
  return { initialMs, maxMs, factor };
}

function checkRateLimit(rateLimit: RateLimit, subject: (option: string) => string): RateLimit {
  refuseUnknownOptions(rateLimit, ['limit', 'perMs'], subject('rateLimit'));
  return {
    limit: checkInteger(rateLimit.limit, subject('rateLimit.limit'), 1, RATE_MAX),
    perMs: checkInteger(rateLimit.perMs, subject('rateLimit.perMs'), 1, DELAY_MS_MAX),
  };
}

function invalid(message: string): DreyError {
  return new DreyError('INVALID_ARGUMENT', message);
}
