import type { Aggregate } from '../aggregates.ts';
import { compareKeys, sorted, type Comparator } from '../order.ts';
import { BATCH_ITEMS, inBatches, inOrder, type Batches, type Exchange, type Flow, type Router } from './flow.ts';
import { entryFor, hashOf, partitionOf, type KeyOf } from './keys.ts';

/** How many items a task folds or sorts before it sends on what it has, which bounds its memory. */
const HELD_ITEMS_MAX = 100_000;
const REBALANCE_PARTITIONS = 8;

/** One of the stages of an aggregation. */
export interface Contribution {
  flow: Flow;
  keyOf: KeyOf | undefined;
  aggregate: Aggregate<never, unknown>;
}

const toFirst: Router = async function* (input) {
  for await (const batch of input) yield [0, batch];
};

function spread(items: Iterable<unknown>, laneOf: (item: never) => number): Map<number, unknown[]> {
  const lanes = new Map<number, unknown[]>();
  for (const item of items) {
    const lane = laneOf(item as never);
    if (!lanes.get(lane)?.push(item)) lanes.set(lane, [item]);
  }
  return lanes;
}

/** Sends everything to one task, in order. */
export function gather(flow: Flow): Exchange {
  return { inputs: [{ flow, route: toFirst }], single: true, read: ([lanes]) => inOrder(lanes!) };
}

/** Sends equal keys to one task, in order. With no key, it deals the items out evenly. */
export function partition(flow: Flow, keyOf: KeyOf | undefined): Exchange {
  const route: Router = async function* (input, partitioning) {
    let dealt = 0;
    for await (const batch of input)
      yield* spread(batch, (item) =>
        keyOf ? partitionOf(keyOf(item), partitioning) : dealt++ % partitioning.partitions,
      );
  };
  return {
    inputs: [{ flow, route }],
    parallelism: keyOf ? undefined : REBALANCE_PARTITIONS,
    read: ([lanes]) => inOrder(lanes!),
  };
}

type Group = [key: unknown, state: unknown];

function combineEarly({ keyOf, aggregate: { create, accumulate } }: Contribution): Router {
  return async function* (input, partitioning) {
    const groups = new Map<string | number, Group>();
    const flush = (): Map<number, unknown[]> => {
      const lanes = spread(groups.values(), ([key]: Group) => partitionOf(key, partitioning));
      groups.clear();
      return lanes;
    };
    let held = 0;
    for await (const batch of input as Batches<never>) {
      for (const item of batch) {
        const key = keyOf ? keyOf(item) : 0;
        const group = entryFor(groups, key, (): Group => [key, create()]);
        group[1] = accumulate(group[1], item);
      }
      if ((held += batch.length) < HELD_ITEMS_MAX) continue;
      held = 0;
      yield* flush();
    }
    yield* flush();
  };
}

/** The order of arrival depends on the split, and would show in how a later sort or topN settles ties. */
function inHashOrder<Value>(groups: Map<string | number, Value>): Value[] {
  return Array.from(groups, ([identity, group]) => ({ hash: hashOf(identity), identity, group }))
    .sort((a, b) => a.hash - b.hash || compareKeys(a.identity, b.identity))
    .map(({ group }) => group);
}

/** Gives `[key, results]` for each key, with one result for each contribution. Without keys it gives exactly one. */
export function aggregation(contributions: Contribution[]): Exchange {
  const single = contributions[0]!.keyOf === undefined;
  async function* read(inputs: Batches[][]): Batches {
    const groups = new Map<string | number, [key: unknown, states: unknown[]]>();
    if (single) groups.set(0, [0, []]);
    for (const [i, { aggregate }] of contributions.entries()) {
      for await (const batch of inOrder(inputs[i]!) as Batches<Group>) {
        for (const [key, state] of batch) {
          const [, states] = entryFor(groups, key, (): [unknown, unknown[]] => [key, []]);
          states[i] = i in states ? aggregate.combine(states[i], state) : state;
        }
      }
    }
    for (const batch of inBatches(inHashOrder(groups))) {
      yield batch.map(([key, states]) => [
        key,
        contributions.map(({ aggregate }, i) => aggregate.finish(i in states ? states[i] : aggregate.create())),
      ]);
    }
  }
  return { inputs: contributions.map((one) => ({ flow: one.flow, route: combineEarly(one) })), single, read };
}

/** A stable sort. Each task sorts runs of its own, and one task merges them, holding a chunk of each. */
export function sorting(flow: Flow, compare: Comparator<never>): Exchange {
  const route: Router = async function* (input) {
    let run: never[] = [];
    let lane = 0;
    function* flush(): Generator<[number, unknown[]]> {
      for (const batch of inBatches(sorted(run, compare))) yield [lane, batch];
      run = [];
      lane++;
    }
    for await (const batch of input as Batches<never>) {
      for (const item of batch) run.push(item);
      if (run.length >= HELD_ITEMS_MAX) yield* flush();
    }
    yield* flush();
  };
  return { inputs: [{ flow, route }], single: true, read: ([runs]) => mergeRuns(runs as Batches<never>[], compare) };
}

/** Merges by halves, so that an item passes as many comparisons as there are halvings. */
async function* mergeRuns(runs: Batches<never>[], compare: Comparator<never>): Batches<never> {
  if (runs.length <= 1) return yield* runs[0] ?? [];
  const half = runs.length >> 1;
  const [left, right] = [runs.slice(0, half), runs.slice(half)].map((part) => ({
    batches: mergeRuns(part, compare)[Symbol.asyncIterator](),
    batch: [] as never[],
    at: 0,
    done: false,
  }));
  let merged: never[] = [];
  for (;;) {
    for (const side of [left!, right!]) {
      while (!side.done && side.at === side.batch.length) {
        const next = await side.batches.next();
        Object.assign(side, next.done ? { done: true } : { batch: next.value, at: 0 });
      }
    }
    if (left!.done && right!.done) break;
    const takesLeft = right!.done || (!left!.done && compare(left!.batch[left!.at]!, right!.batch[right!.at]!) <= 0);
    const side = takesLeft ? left! : right!;
    if (merged.push(side.batch[side.at++]!) < BATCH_ITEMS) continue;
    yield merged;
    merged = [];
  }
  yield merged;
}
