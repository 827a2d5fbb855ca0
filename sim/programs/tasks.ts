import { isDeepStrictEqual } from 'node:util';
import { FatalError, RetryAfterError } from '../../src/core/errors.ts';
import type { Kind } from '../../src/core/protocol/kinds.ts';
import type { AlgorithmState, ErrorTask } from '../../src/core/protocol/state.ts';
import { sleep } from '../../src/core/timing.ts';
import { Catalog } from '../../src/tasks/catalog.ts';
import type { TaskContext } from '../../src/tasks/context.ts';
import { defineTask, type TaskDefinition } from '../../src/tasks/define-task.ts';
import type { Task } from '../../src/tasks/task.ts';
import type { Won } from '../history.ts';
import type { Worker } from '../world/fleet.ts';
import type { Random } from '../world/random.ts';
import { paddingOf, STOPPED, valueOf, type Output, type Padding, type Value } from './answer.ts';
import { audit, EFFECTS } from './effects.ts';
import { SORTS, TIMED, type Step } from './program.ts';

export const ON_END = 'on-end';
export const RETRIES = 2;
export const LIMIT_MS = 2000;
export const RATE_LIMIT = { limit: 3, perMs: 400 };
const OPTIONS = {
  plain: {},
  wide: { perWorker: 3 },
  narrow: { concurrency: 2 },
  timed: { maxDurationMs: LIMIT_MS },
  endless: { endless: true },
  pure: { pure: true },
  guarded: { maxDurationMs: LIMIT_MS, perWorker: 2 },
  patient: { maxDurationMs: LIMIT_MS, retryOnTimeout: true, backoff: { initialMs: 20, factor: 3, maxMs: 100 } },
  limited: { rateLimit: RATE_LIMIT, perWorker: 2, backoff: { initialMs: 0 } },
};
/** What a user deploys before a retry. */
export const RAISED_KINDS: Kind[] = [
  { name: 'timed', retries: RETRIES, perWorker: 1, maxDurationMs: 3 * LIMIT_MS, limitFrom: 'definition' },
  { name: ON_END, retries: RETRIES, perWorker: 1 },
  { name: 'gather', retries: RETRIES + 1, perWorker: 2 },
];
/** A schema that takes its time, and takes anything. */
const ANY_INPUT = { '~standard': { version: 1, vendor: 'simulator', validate: async (value: unknown) => ({ value }) } };

/** What tasks tell the referee, past the engine. */
export interface Observer {
  /** Any attempt at a step has begun. */
  starts(worker: Worker, step: Step, ctx: TaskContext): void;
  postpones(ctx: TaskContext, ms: number): void;
  /** A timed task has begun. Returns the function to call at its end. */
  begins(ctx: TaskContext): () => void;
  /** `fatally` says that the engine need not try again. */
  throws(ctx: TaskContext, fatally: boolean): void;
  won(worker: Worker, transaction: Won): void;
  /** Returns the function to call on leaving. */
  enters(worker: Worker, ctx: TaskContext, gate: string, room: number): () => void;
}

type Gathered = Pick<Step, 'id' | 'bulk' | 'audit'> & { ids: number[]; ballast: Padding };

/** The app that runs programs, for one worker process. */
export function loadApp(worker: Worker, observer: Observer, random: Random): Catalog {
  /** The contexts of fallbacks, which do what their task should have. */
  const recovering = new WeakSet<TaskContext>();
  const doomOf = (step: Step, ctx: TaskContext): Step['doom'] =>
    worker.invocation!.batch.epoch === 0 && !recovering.has(ctx) ? step.doom : undefined;
  const postpones = (step: Step, ctx: TaskContext): boolean => step.postponeMs !== undefined && ctx.attempt === 1;
  const fails = (step: Step, ctx: TaskContext): boolean =>
    postpones(step, ctx) || !!doomOf(step, ctx) || (ctx.attempt <= (step.throws ?? 0) && !recovering.has(ctx));

  function taskOf(step: Step): Task {
    const { delayMs } = step;
    const task = delayMs
      ? tasks[step.sort]!({ ...step, notBefore: worker.host.trueDate + delayMs }).setDelay(delayMs)
      : tasks[step.sort]!(step);
    if (step.sort !== 'timed' || step.id % 2 > 0) return task;
    // A limit of its own outlasts a retry, so only a task that can keep to it gets one.
    return step.slow ? task : task.setMaxDuration(LIMIT_MS + 1);
  }

  function fail(step: Step, ctx: TaskContext): unknown {
    if (postpones(step, ctx)) {
      observer.postpones(ctx, step.postponeMs!);
      throw new RetryAfterError(step.postponeMs!);
    }
    const doom = doomOf(step, ctx) ?? 'throw';
    // Nothing that `process` does may fail a task that has a fallback.
    if (step.sort !== 'guarded') observer.throws(ctx, doom !== 'throw');
    const message = `As the program says. ${'x'.repeat(step.bulk ?? 0)}`;
    if (doom === 'return a task') return taskOf(step);
    if (doom === 'forget a join') return void ctx.join([], tasks.gather!);
    if (doom === 'bad join') return ctx.join([], 'gather' as never);
    const caused = new Error(message, { cause: new AggregateError([new Error('Its cause.'), { code: 1 }]) });
    const thrown = random.pick([new Error(message), caused, message, { step: step.id }]);
    throw doom === 'fatal' ? new FatalError(message) : thrown;
  }

  function conclude(step: Step, ctx: TaskContext, ids: number[]): unknown {
    for (const child of step.added ?? []) ctx.addNewTask(taskOf(child));
    for (let i = 0; i < (step.emits ?? 0); i++) {
      const recovers = i === 0 && recovering.has(ctx);
      ctx.emit({
        name: `${step.id}.${i}`,
        recovers,
        padding: paddingOf(step.id, i * (step.bulk ?? 0)),
      } satisfies Output);
    }
    if (step.stops) for (const result of [STOPPED, 'too late']) ctx.algorithmSolved(result, { stop: true });
    if (step.effect === 'misuse')
      worker.host.after(1, () => (ctx.addNewTask(taskOf(step)), ctx.emit(0), ctx.algorithmSolved(0)));
    if (fails(step, ctx)) return fail(step, ctx);
    if (!step.joined) return valueOf(step, ids);
    const { id, bulk = 0, audit } = step;
    const context: Gathered = { id, bulk, audit, ids, ballast: paddingOf(id, bulk) };
    const next = tasks[(id + bulk) % 4 === 1 ? 'gather' : 'pure-gather']!;
    if (step.id % 5 > 0 || ids.length > 0) return ctx.join(step.joined.map(taskOf), next, context);
    // With no context, the step's own part travels as the first value.
    return ctx.join([tasks.echo!(context), ...step.joined.map(taskOf)], next);
  }

  async function act(step: Step, ctx: TaskContext): Promise<unknown> {
    if (step.countdown) await ctx.getCountDownLatch('left').trySetCount(step.countdown);
    let held = false;
    const drawn = await EFFECTS[step.effect!]?.({
      step,
      ctx,
      random,
      fails: fails(step, ctx),
      recovers: recovering.has(ctx),
      pause: (ms) => sleep(worker.host, ms),
      won: (transaction) => observer.won(worker, transaction),
      async hold(gate, room) {
        const leave = observer.enters(worker, ctx, gate, room);
        await sleep(worker.host, step.waitMs ?? 30);
        leave();
        held = true;
      },
      fail(error) {
        if (step.sort !== 'guarded' || recovering.has(ctx)) observer.throws(ctx, recovering.has(ctx));
        throw error;
      },
    });
    if (step.waitMs && !held) await sleep(worker.host, step.waitMs, step.id % 2 ? ctx.signal : undefined);
    if (step.counts && (await ctx.getCountDownLatch('left').countDown()) === 0) ctx.addNewTask(tasks.last!(null));
    if (step.slow || (TIMED.includes(step.sort) && doomOf(step, ctx) === 'throw'))
      await sleep(worker.host, 1.2 * LIMIT_MS);
    return conclude(step, ctx, step.effect === 'id' ? [drawn as number] : []);
  }

  function process(step: Step, ctx: TaskContext): unknown {
    observer.starts(worker, step, ctx);
    worker.host.spend(step.busyMs ?? 0);
    // A pure task that does this is run again on its own, though it never hears of the refusal.
    if (step.busyMs && step.busyMs % 7 === 0)
      void Promise.resolve()
        .then(() => ctx.getMap('entries'))
        .catch(() => {});
    if (TIMED.includes(step.sort)) {
      const counts = step.sort !== 'guarded' || recovering.has(ctx);
      return counts ? act(step, ctx).finally(observer.begins(ctx)) : act(step, ctx);
    }
    return step.effect || step.waitMs || step.counts ? act(step, ctx) : conclude(step, ctx, []);
  }

  function gather(values: Value[], ctx: TaskContext): Value | Promise<Value> {
    if (ctx.id.length !== 26) throw new FatalError('A join has no id.');
    const context = (ctx.context ?? values.shift()) as Gathered;
    if (!isDeepStrictEqual(context.ballast, paddingOf(context.id, context.bulk ?? 0)))
      throw new FatalError('A context changed.');
    const value = valueOf(context, context.ids, values);
    return context.audit ? audit(ctx, context.audit).then((found) => ({ ...value, audit: found })) : value;
  }

  async function last(_: unknown, ctx: TaskContext): Promise<void> {
    await ctx.getCountDownLatch('left').await();
    const [total, nextId] = await Promise.all([ctx.getAtomicLong('total').get(), ctx.getIdGenerator('ids').newId()]);
    ctx.algorithmSolved({ total, nextId, entries: await ctx.getMap('entries').size() });
  }

  const tasks: Record<string, TaskDefinition<unknown, unknown>> = {};
  const define = (name: string, body: (input: never, ctx: TaskContext) => unknown, options: object = {}): void => {
    tasks[name] = defineTask({ name, retries: RETRIES, process: body as () => unknown, ...options });
  };
  const fallback = (step: Step, error: ErrorTask, ctx: TaskContext): unknown => {
    if (error.id !== ctx.id) throw new FatalError('A fallback was told of another task.');
    recovering.add(ctx);
    return process(step, ctx);
  };
  for (const sort of SORTS) define(sort, process, { ...OPTIONS[sort], ...(sort === 'guarded' && { fallback }) });
  define(ON_END, ({ status }: AlgorithmState) => status);
  define('gather', gather);
  define('pure-gather', gather, OPTIONS.pure);
  define('echo', (value) => value, OPTIONS.pure);
  define('last', last, { input: ANY_INPUT });
  return new Catalog(tasks, 'The simulated app');
}
