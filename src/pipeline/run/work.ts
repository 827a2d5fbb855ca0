import type { TaskContext } from '../../tasks/context.ts';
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
import { readParcel, writeParcels, type Parcel } from './chunks.ts';
import type { Phases } from './phases.ts';

/** One task's share of a phase: one split or partition of one leg. */
export interface Work extends Partitioning {
  phase: number;
  input: number;
  leg: number;
  /** A source's split, or an exchange's parcels by input. */
  split: unknown;
  /** For each exchange that the leg needs, all its parcels. */
  broadcasts: Parcel[][];
  part: Required<SinkPart>;
}

export interface WorkResult {
  input: number;
  parcels?: Parcel[];
  written?: number;
  receipt?: unknown;
}

export async function doWork({ exchanges, sink }: Phases, work: Work, ctx: TaskContext): Promise<WorkResult> {
  const { input } = work;
  const { flow, route } = exchanges[work.phase]!.inputs[input]!;
  const items = runLeg(flow[work.leg]!, work, ctx);
  if (sink && work.phase === exchanges.length - 1) return { input, ...(await write(sink, items, work.part, ctx)) };
  return { input, parcels: await writeParcels(ctx, route(items, work)) };
}

/** The work that continues this one, if its source is endless. */
export async function workAfter({ exchanges }: Phases, work: Work, ctx: TaskContext): Promise<Work | undefined> {
  const { origin } = exchanges[work.phase]!.inputs[work.input]!.flow[work.leg]!;
  if (isExchange(origin) || !origin.next) return undefined;
  return { ...work, split: await origin.next(work.split, ctx), part: { ...work.part, link: work.part.link + 1 } };
}

function runLeg({ origin, steps, needs }: Leg, { split, broadcasts }: Work, ctx: TaskContext): Batches {
  const lanesOf = (parcels: Parcel[]): Batches[] => parcels.map((parcel) => readParcel(ctx, parcel));
  const context: OperatorContext = {
    ctx,
    broadcast: (exchange: Exchange) => inOrder(lanesOf(broadcasts[needs.indexOf(exchange)]!)),
  };
  const first = isExchange(origin) ? origin.read((split as Parcel[][]).map(lanesOf)) : origin.read(split, ctx);
  const seen = new Set<unknown>();
  return steps.reduce((input, step) => namingErrors(step, step.operator(input, context), seen), first);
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
