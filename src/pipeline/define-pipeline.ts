import type { StandardSchemaV1 } from '@standard-schema/spec';
import { DreyError } from '../core/errors.ts';
import { refuseUnknownOptions } from '../core/options.ts';
import type { Backoff } from '../core/protocol/kinds.ts';
import type { TaskContext } from '../tasks/context.ts';
import { bringAlong, defineTask, type TaskDefinition } from '../tasks/define-task.ts';
import { decodeValue, encodeValue } from '../tasks/values/codec.ts';
import { readAll, writeParcels, type Parcel } from './run/chunks.ts';
import { phaseOutputOf, planPhase, resultOf, type PhaseOutput } from './run/schedule.ts';
import { phasesOf, type Phases } from './run/phases.ts';
import { doWork, workAfter, type WorkResult, type Work } from './run/work.ts';
import type { SinkStage, Stage } from './stages/types.ts';

const INPUT_LENGTH_INLINE_MAX = 2048;

export interface PipelineOptions<Input, Built> {
  name: string;
  /** Describes the pipeline. Every task of it runs this, so it must give the same stages for the same input. */
  build: (input: Input) => Built;
  /** These five are as in `defineTask`, and hold for each of the tasks that do the work. */
  retries?: number;
  backoff?: Backoff;
  maxDurationMs?: number;
  retryOnTimeout?: boolean;
  concurrency?: number;
}

/** An array of the last stage's items, or a count of those that went to the sink. */
export type PipelineResult<Built> = Built extends SinkStage
  ? { written: number }
  : Built extends Stage<infer Item>
    ? Item[]
    : never;

/** What every task of one run of a pipeline carries. A large input is stored once. */
interface PipelineRun {
  given: { input: unknown } | { stored: Parcel[] };
  shape: string;
}

interface Progress extends PipelineRun {
  filled: PhaseOutput[];
  partitions: number;
}

/** Defines a task that runs a pipeline, with its input checked by a Standard Schema. */
export function definePipeline<Schema extends StandardSchemaV1, Built extends object>(
  options: PipelineOptions<StandardSchemaV1.InferOutput<Schema>, Built> & { input: Schema },
): TaskDefinition<StandardSchemaV1.InferInput<Schema>, PipelineResult<Built>>;
/** Defines a task that runs a pipeline. */
export function definePipeline<Built extends object, Input = void>(
  options: PipelineOptions<Input, Built> & { input?: undefined },
): TaskDefinition<Input, PipelineResult<Built>>;
export function definePipeline(
  options: PipelineOptions<unknown, object> & { input?: StandardSchemaV1 },
): TaskDefinition<unknown, unknown> {
  refuseUnknownOptions(
    options,
    ['name', 'build', 'input', 'retries', 'backoff', 'maxDurationMs', 'retryOnTimeout', 'concurrency'],
    'definePipeline',
  );
  const { name, build, input: schema, ...limits } = options;
  const retrying = { retries: limits.retries, backoff: limits.backoff };
  if (typeof build !== 'function')
    throw new DreyError('INVALID_ARGUMENT', `Pipeline "${name}" needs a build function.`);

  async function rebuild({ given, shape }: PipelineRun, ctx: TaskContext): Promise<Phases> {
    // A copy, since `build` may change its input, and the original is passed on to the next phase.
    const input = 'input' in given ? decodeValue(encodeValue(given.input)) : (await readAll(ctx, given.stored))[0];
    const phases = phasesOf(build(input), name);
    if (phases.shape === shape) return phases;
    throw new DreyError(
      'INVALID_ARGUMENT',
      `The stages of pipeline "${name}" changed while it ran. Its build must give the same ones each time.`,
    );
  }

  async function runPhase(phases: Phases, run: PipelineRun, filled: PhaseOutput[], ctx: TaskContext): Promise<unknown> {
    const { partitions, works } = await planPhase(phases, filled, ctx);
    if (phases.endless && filled.length === phases.exchanges.length - 1) {
      for (const work of works) ctx.addNewTask(link({ ...run, work }));
      return { written: 0 };
    }
    const progress: Progress = { ...run, filled, partitions };
    return ctx.join(
      works.map((work) => part({ ...run, work })),
      advance,
      progress,
    );
  }

  const start = defineTask({
    name,
    input: schema as StandardSchemaV1,
    ...retrying,
    async process(input, ctx) {
      const encoded = encodeValue(input, `The input of pipeline "${name}"`);
      const large = encoded.length > INPUT_LENGTH_INLINE_MAX;
      // Before `build`, which may change its input.
      const given = large ? { stored: await writeParcels(ctx, [[0, [input]]]) } : { input: decodeValue(encoded) };
      const phases = phasesOf(build(input), name);
      return runPhase(phases, { given, shape: phases.shape }, [], ctx);
    },
  });
  const part = defineTask({
    name: `${name}/part`,
    ...limits,
    process: async ({ work, ...run }: PipelineRun & { work: Work }, ctx) => doWork(await rebuild(run, ctx), work, ctx),
  });
  // An endless source is read by a chain of tasks, the links. Each fixes the split of the next, so every attempt
  // of a link covers the same items.
  const link: TaskDefinition<PipelineRun & { work: Work }, void> = defineTask({
    name: `${name}/link`,
    ...limits,
    endless: true,
    async process({ work, ...run }: PipelineRun & { work: Work }, ctx) {
      const phases = await rebuild(run, ctx);
      await doWork(phases, work, ctx);
      const next = await workAfter(phases, work, ctx);
      if (next) ctx.addNewTask(link({ ...run, work: next }));
    },
  });
  const advance: TaskDefinition<WorkResult[], unknown> = defineTask({
    name: `${name}/advance`,
    ...retrying,
    async process(done: WorkResult[], ctx: TaskContext<Progress>) {
      const { filled, partitions, ...run } = ctx.context;
      const phases = await rebuild(run, ctx);
      if (filled.length === phases.exchanges.length - 1) return resultOf(phases, done, name, ctx);
      return runPhase(phases, run, [...filled, phaseOutputOf(phases.exchanges[filled.length]!, partitions, done)], ctx);
    },
  });
  return bringAlong(start, [part, link, advance]);
}
