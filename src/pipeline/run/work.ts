import type { Shared, TaskContext } from '../../tasks/context.ts';
import {
  inOrder,
  isExchange,
  type Batches,
  type Exchange,
  type Leg,
  type OperatorContext,
  type Step,
} from '../plan/flow.ts';
import type { Partitioning } from '../plan/keys.ts';
import type { Sink, SinkPart } from '../sink.ts';
import { ALL_LANES, readParcels, writeParcels, type AnyParcel, type Lanes, type MapParcel } from './parcels.ts';
import type { Phases } from './phases.ts';

/** What a finished phase left: its number of lanes and, by input, the parcels in the order of the tasks that sent them. */
export interface PhaseOutput {
  partitions: number;
  parcels: AnyParcel[][];
}

/** One task's share of a phase: one split or partition of one leg. */
export interface Share {
  phase: number;
  input: number;
  leg: number;
  /** A source's split, or a partition. */
  split: unknown;
  /** What was sent to each exchange that the leg needs. Format 1 listed the parcels. */
  broadcasts: (Shared<PhaseOutput> | MapParcel[])[];
}

/** Format 1 listed its parcels, by input. */
type Partition = { output: Shared<PhaseOutput>; lanes: Lanes } | MapParcel[][];

export interface Work extends Share, Partitioning {
  part: Required<SinkPart>;
}

export interface WorkResult {
  input: number;
  parcels?: AnyParcel[];
  written?: number;
  receipt?: unknown;
}

export async function doWork({ exchanges, sink }: Phases, work: Work, ctx: TaskContext): Promise<WorkResult> {
  const { input } = work;
  const { flow, route } = exchanges[work.phase]!.inputs[input]!;
  const items = await runLeg(flow[work.leg]!, work, ctx);
  if (sink && work.phase === exchanges.length - 1) return { input, ...(await write(sink, items, work.part, ctx)) };
  return { input, parcels: await writeParcels(ctx, route(items, work), work.partitions) };
}

/** The work that continues this one, if its source is endless. */
export async function workAfter({ exchanges }: Phases, work: Work, ctx: TaskContext): Promise<Work | undefined> {
  const { origin } = exchanges[work.phase]!.inputs[work.input]!.flow[work.leg]!;
  if (isExchange(origin) || !origin.next) return undefined;
  return { ...work, split: await origin.next(work.split, ctx), part: { ...work.part, link: work.part.link + 1 } };
}

async function runLeg({ origin, steps, needs }: Leg, { split, broadcasts }: Work, ctx: TaskContext): Promise<Batches> {
  const sent = await Promise.all(
    broadcasts.map(async (one) => (Array.isArray(one) ? one : (await ctx.read(one)).parcels[0]!)),
  );
  const context: OperatorContext = {
    ctx,
    broadcast: (exchange: Exchange) => inOrder(readParcels(ctx, sent[needs.indexOf(exchange)]!, ALL_LANES)),
  };
  const first = isExchange(origin)
    ? origin.read(await readPartition(split as Partition, ctx))
    : origin.read(split, ctx);
  const seen = new Set<unknown>();
  return steps.reduce((input, step) => namingErrors(step, step.operator(input, context), seen), first);
}

async function readPartition(partition: Partition, ctx: TaskContext): Promise<Batches[][]> {
  if (Array.isArray(partition)) return partition.map((parcels) => readParcels(ctx, parcels, ALL_LANES));
  return (await ctx.read(partition.output)).parcels.map((parcels) => readParcels(ctx, parcels, partition.lanes));
}

/** An error passes through every later stage too, so only the first that it meets adds its name to the message. */
async function* namingErrors({ name }: Step, output: Batches, seen: Set<unknown>): Batches {
  try {
    yield* output;
  } catch (error) {
    if (name !== undefined && error instanceof Error && !seen.has(error))
      Reflect.set(error, 'message', `${name}: ${error.message}`);
    seen.add(error);
    throw error;
  }
}

async function write(
  sink: Sink<unknown>,
  items: Batches,
  part: SinkPart,
  ctx: TaskContext,
): Promise<Omit<WorkResult, 'input'>> {
  const state = await sink.create?.(ctx, part);
  try {
    let written = 0;
    for await (const batch of items) {
      for (const item of batch) {
        const pending = sink.receive(state, item);
        if (pending instanceof Promise) await pending;
      }
      written += batch.length;
      if (batch.length > 0) await sink.flush?.(state);
    }
    return { written, receipt: await sink.complete?.(state) };
  } finally {
    await sink.destroy?.(state);
  }
}
