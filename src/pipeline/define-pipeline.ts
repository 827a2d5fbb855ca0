import type { StandardSchemaV1 } from '@standard-schema/spec';
import { DreyError } from '../core/errors.ts';
import { refuseUnknownOptions } from '../core/options.ts';
import type { Backoff } from '../core/protocol/kinds.ts';
import type { Shared, TaskContext } from '../tasks/context.ts';
import { bringAlong, defineTask, type TaskDefinition } from '../tasks/define-task.ts';
import { packValue, unpackValue } from '../tasks/values/codec.ts';
import { inBatches } from './plan/flow.ts';
import { readAll, type MapParcel } from './run/parcels.ts';
import { afterSurvey, phaseOutputOf, resultOf, sharesOf, surveyorOf, worksOf, type Filled } from './run/schedule.ts';
import { phasesOf, type Phases } from './run/phases.ts';
import { doWork, workAfter, type Share, type WorkResult, type Work } from './run/work.ts';
import { PUBLISHERS } from './sink.ts';
import type { SinkStage, Stage } from './stages/types.ts';

const INPUT_LENGTH_INLINE_MAX = 2048;
const RECEIPTS_PER_TASK = 16;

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

/** What every task of one run of a pipeline carries. A large input is stored once, in format 1 as parcels. */
interface PipelineRun {
  given: { input: unknown } | { shared: Shared } | { stored: MapParcel[] };
  shape: string;
}

interface Progress extends PipelineRun {
  filled: Filled;
  partitions: number;
}

interface Planning extends PipelineRun {
  filled: Filled;
  shares: Shared<Share[]>;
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
    const input =
      'input' in given
        ? given.input
        : 'shared' in given
          ? await ctx.read(given.shared)
          : (await readAll(ctx, given.stored))[0];
    const phases = phasesOf(build(unpackValue(packValue(input))), name);
    if (phases.shape === shape) return phases;
    throw new DreyError(
      'INVALID_ARGUMENT',
      `The stages of pipeline "${name}" changed while it ran. Its build must give the same ones each time.`,
    );
  }

  async function planPhase(phases: Phases, run: PipelineRun, filled: Filled, ctx: TaskContext): Promise<unknown> {
    const shares = await sharesOf(phases, filled, ctx);
    const drafts = shares.filter((share) => surveyorOf(phases, share));
    if (drafts.length === 0) return runPhase(phases, run, filled, shares, ctx);
    const planning: Planning = { ...run, filled, shares: await ctx.share(shares) };
    return ctx.join(
      drafts.map((share) => survey({ ...run, share })),
      plan,
      planning,
    );
  }

  function runPhase(phases: Phases, run: PipelineRun, filled: Filled, shares: Share[], ctx: TaskContext): unknown {
    const { partitions, works } = worksOf(phases.exchanges[filled.length]!, shares);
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
      const packed = packValue(input, `The input of pipeline "${name}"`);
      const isSmall = typeof packed === 'string' && packed.length <= INPUT_LENGTH_INLINE_MAX;
      // Before `build`, which may change its input.
      const given = isSmall ? { input: unpackValue(packed) } : { shared: await ctx.share(input) };
      const phases = phasesOf(build(input), name);
      return planPhase(phases, { given, shape: phases.shape }, [], ctx);
    },
  });
  const survey = defineTask({
    name: `${name}/survey`,
    ...limits,
    process: async ({ share, ...run }: PipelineRun & { share: Share }, ctx) =>
      surveyorOf(await rebuild(run, ctx), share)!.run(share.split),
  });
  const plan: TaskDefinition<unknown[], unknown> = defineTask({
    name: `${name}/plan`,
    ...retrying,
    async process(findings: unknown[], ctx: TaskContext<Planning>) {
      const { filled, shares, ...run } = ctx.context;
      const phases = await rebuild(run, ctx);
      return runPhase(phases, run, filled, afterSurvey(phases, await ctx.read(shares), findings), ctx);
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
      if (filled.length < phases.exchanges.length - 1) {
        const output = await ctx.share(phaseOutputOf(phases.exchanges[filled.length]!, partitions, done));
        return planPhase(phases, run, [...filled, output], ctx);
      }
      if (!phases.sink || !PUBLISHERS.has(phases.sink) || done.length <= RECEIPTS_PER_TASK)
        return resultOf(phases, done, name, ctx);
      const groups = Array.from(inBatches(done, RECEIPTS_PER_TASK), (some) => publish({ ...run, done: some }));
      return ctx.join(groups, commit, run);
    },
  });
  const publish = defineTask({
    name: `${name}/publish`,
    ...limits,
    async process({ done, ...run }: PipelineRun & { done: WorkResult[] }, ctx) {
      await PUBLISHERS.get((await rebuild(run, ctx)).sink!)?.(done.map(({ receipt }) => receipt as never));
      return done;
    },
  });
  const commit = defineTask({
    name: `${name}/commit`,
    ...retrying,
    process: async (groups: WorkResult[][], ctx: TaskContext<PipelineRun>) =>
      resultOf(await rebuild(ctx.context, ctx), groups.flat(), name, ctx),
  });
  return bringAlong(start, [survey, plan, part, link, advance, publish, commit]);
}
