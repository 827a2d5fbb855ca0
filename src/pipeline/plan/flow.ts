import type { TaskContext } from '../../tasks/context.ts';
import type { Partitioning } from './keys.ts';

/** Items move in arrays, so that the cost of an await is shared by many. */
export type Batches<Item = unknown> = AsyncIterable<Item[]>;

/** What the stages fused into one task can reach. */
export interface OperatorContext {
  ctx: TaskContext;
  /** All that was sent to an exchange that this leg named in `needs`. */
  broadcast(this: void, exchange: Exchange): Batches;
}

export type Operator = (input: Batches, context: OperatorContext) => Batches;

/** Where items enter the plan. */
export interface PlanSource {
  /** A hint for the number of tasks that read it. */
  parallelism?: number;
  /** `sent` gives all that was sent to an exchange that its leg needs. */
  splits(
    ctx: TaskContext,
    parallelism: number | undefined,
    sent: (exchange: Exchange) => Promise<unknown[]>,
  ): Promise<unknown[]>;
  read(split: unknown, ctx: TaskContext): Batches;
  /** For a source that must look at its data to cut it. Some of what `splits` gives are then drafts, each for a task. */
  survey?: {
    isNeeded(split: unknown): boolean;
    run(draft: unknown): Promise<unknown>;
    /** The splits that stand for some drafts that follow each other. */
    settle(drafts: unknown[], findings: unknown[]): unknown[];
  };
  /** Only an endless source has this. It gives the split that continues one whose items are all written. */
  next?(split: unknown, ctx: TaskContext): unknown;
}

/** Sends items down numbered lanes. A lane keeps its order, and is read by one task. Numbers go round at `partitions`. */
export type Router = (input: Batches, partitioning: Partitioning) => AsyncIterable<[lane: number, items: unknown[]]>;

/** Where items change tasks. Its inputs finish before anything reads it. */
export interface Exchange {
  inputs: { flow: Flow; route: Router }[];
  /** It has one partition, whatever `parallelism` says. */
  single?: boolean;
  parallelism?: number;
  /** Gets what each parcel has for one partition: for each input, in the order of the tasks that sent them. */
  read(lanes: Batches[][]): Batches;
}

export interface Step {
  /** Set by `setName`, and then given in errors. */
  name?: string;
  operator: Operator;
}

/** A leg is a chain of stages that run fused, in one task for each split or partition of their origin. */
export interface Leg {
  origin: PlanSource | Exchange;
  steps: Step[];
  needs: Exchange[];
}

/** The items of a stage: those of its first leg, then of its second. Only a merge makes more than one. */
export type Flow = Leg[];

export function isExchange(origin: PlanSource | Exchange): origin is Exchange {
  return 'inputs' in origin;
}

export function isEndless(flow: Flow): boolean {
  return flow.some(({ origin }) => !isExchange(origin) && origin.next !== undefined);
}

export function flowFrom(origin: PlanSource | Exchange, needs: Exchange[] = []): Flow {
  return [{ origin, steps: [], needs }];
}

export function extend(flow: Flow, operator: Operator, needs: Exchange[] = []): Flow {
  return flow.map((leg) => ({ ...leg, steps: [...leg.steps, { operator }], needs: [...leg.needs, ...needs] }));
}

/** The exchanges that a flow depends on, each after its own dependencies. */
export function exchangesOf(flow: Flow, found: Set<Exchange> = new Set()): Set<Exchange> {
  for (const origin of flow.flatMap((leg) => [leg.origin, ...leg.needs])) {
    if (!isExchange(origin) || found.has(origin)) continue;
    for (const input of origin.inputs) exchangesOf(input.flow, found);
    found.add(origin);
  }
  return found;
}

export const BATCH_ITEMS = 1000;

export function* inBatches<Item>(items: Iterable<Item>, size: number = BATCH_ITEMS): Generator<Item[]> {
  let batch: Item[] = [];
  for (const item of items) {
    if (batch.push(item) < size) continue;
    yield batch;
    batch = [];
  }
  if (batch.length > 0) yield batch;
}

export async function* inOrder(lanes: Batches[]): Batches {
  for (const lane of lanes) yield* lane;
}
