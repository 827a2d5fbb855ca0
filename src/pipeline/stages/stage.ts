import { DreyError } from '../../core/errors.ts';
import { checkInteger } from '../../core/options.ts';
import type { TaskContext } from '../../tasks/context.ts';
import type { Aggregate } from '../aggregates.ts';
import { comparatorOf, type Ordering } from '../order.ts';
import { aggregation, gather, partition, sorting, type Contribution } from '../plan/exchanges.ts';
import { extend, flowFrom, type Flow, type Operator } from '../plan/flow.ts';
import type { KeyOf } from '../plan/keys.ts';
import { lookingUp, openMap } from '../plan/open-map.ts';
import * as operators from '../plan/operators.ts';
import { planOf, withPlan } from './plan-of.ts';
import { textOf, type Sink } from '../sink.ts';
import type {
  AggregateBuilder,
  HashJoinBuilder,
  KeyedAggregateBuilder,
  KeyedStage,
  SinkStage,
  Stage,
} from './types.ts';

export type { Stage };

const PARALLELISM_MAX = 10_000;
const CONCURRENT_OPS = 16;

const { mapping, filtering, flatMapping, perBatch, usingService, concurrently, stateful } = operators;
type TransformFactory = typeof mapping | typeof filtering | typeof flatMapping;
// The types in types.ts say what flows where. From here on items are opaque.
type Opaque = Stage<never>;

export function stageOf<Item>(flow: Flow): Stage<Item> {
  const then = (operator: Operator): Opaque => stageOf(extend(flow, operator));
  const serviced =
    (makeTransform: TransformFactory) =>
    <Service>(factory: operators.ServiceFactory<Service>, fn: (service: Service, item: never) => unknown): Opaque =>
      then(usingService(factory, (service) => makeTransform((item) => fn(service, item) as never)));
  const inOneTask = (operator: Operator): Opaque => stageOf(extend(flowFrom(gather(flow)), operator));
  const withState =
    (makeTransform: TransformFactory) =>
    <State>(create: () => State, fn: (state: State, item: never) => unknown): Opaque =>
      inOneTask(
        perBatch(() => makeTransform(stateful(undefined, create, (state, _, item) => fn(state, item) as never))),
      );
  const joinOn = (inner: boolean, sides: unknown[], fn: (...row: never[]) => unknown): Opaque => {
    let builder = stage.hashJoinBuilder() as HashJoinBuilder<never, never[]>;
    for (let i = 0; i < sides.length; i += 2)
      builder = builder[inner ? 'addInner' : 'add'](sides[i] as Opaque, sides[i + 1] as never) as never;
    return builder.build(fn) as Opaque;
  };

  const stage: Opaque = withPlan({ flow }, {
    map: (fn) => then(perBatch(() => mapping(fn))),
    filter: (fn: KeyOf) => then(perBatch(() => filtering(fn))),
    flatMap: (fn) => then(perBatch(() => flatMapping(fn))),
    mapStateful: withState(mapping),
    filterStateful: withState(filtering),
    flatMapStateful: withState(flatMapping),
    mapUsingService: serviced(mapping),
    filterUsingService: serviced(filtering),
    flatMapUsingService: serviced(flatMapping),
    mapUsingServiceAsync: (factory, fn, options) =>
      stage.mapUsingServiceAsyncBatched(factory, 1, async (service, [item]) => [await fn(service, item!)], options),
    mapUsingServiceAsyncBatched(factory, maxBatchSize, fn, { maxConcurrentOps = CONCURRENT_OPS } = {}) {
      checkInteger(maxBatchSize, 'maxBatchSize', 1);
      checkInteger(maxConcurrentOps, 'maxConcurrentOps', 1);
      return then(
        usingService(factory, (service) =>
          concurrently(maxConcurrentOps, maxBatchSize, async (items) => fn(service, items)),
        ),
      );
    },
    mapUsingIMap: (name, keyOf, fn, options = {}) =>
      then(
        usingService({ create: (ctx) => openMap(ctx, name, options) }, (map) =>
          lookingUp((keys) => map.getAll(keys), keyOf, fn),
        ),
      ),
    mapUsingReplicatedMap: (name, keyOf, fn) =>
      then(
        perBatch((ctx) => {
          // The whole map is read once in each task, which stands in for a local replica.
          const entries = ctx.getReplicatedMap(name).entrySet();
          return lookingUp(() => entries, keyOf, fn);
        }),
      ),
    groupingKey: (keyOf) => keyedStageOf(flow, keyOf),
    ...aggregating<Opaque>(flow, undefined),
    rollingAggregate: (aggregate) => inOneTask(operators.rolling(undefined, aggregate)),
    distinct: () => stage.groupingKey((item) => item).distinct(),
    sort: (ordering?: Ordering<never>) => stageOf(flowFrom(sorting(flow, comparatorOf(ordering)))),
    merge: (other) => stageOf([...flow, ...planOf(other, 'merge').flow]),
    hashJoin: (other, clause, fn) => joinOn(false, [other, clause], fn),
    innerHashJoin: (other, clause, fn) => joinOn(true, [other, clause], fn),
    hashJoin2: (stage1, clause1, stage2, clause2, fn) => joinOn(false, [stage1, clause1, stage2, clause2], fn),
    innerHashJoin2: (stage1, clause1, stage2, clause2, fn) => joinOn(true, [stage1, clause1, stage2, clause2], fn),
    hashJoinBuilder: () =>
      joinBuilderOf(
        extend(
          flow,
          perBatch(() => mapping((item) => [item])),
        ),
      ),
    rebalance: (keyOf) => stageOf(flowFrom(partition(flow, keyOf))),
    peek: (format = textOf) => then(perBatch((ctx) => mapping((item) => (ctx.log.info(String(format(item))), item)))),
    apply: (fn) => fn(stage),
    customTransform: (name, create: (ctx: TaskContext) => operators.Transform<never, unknown>) =>
      then(operators.transforming(create)).setName(name),
    setName: (name) =>
      stageOf(
        flow.map(({ steps, ...leg }) => ({
          ...leg,
          steps: [
            ...steps.slice(0, -1),
            { operator: steps.at(-1)?.operator ?? ((input): typeof input => input), name },
          ],
        })),
      ),
    setLocalParallelism(count) {
      for (const { origin } of flow)
        origin.parallelism = checkInteger(count, 'setLocalParallelism', 1, PARALLELISM_MAX);
      return stage;
    },
    writeTo(sink): SinkStage {
      if (typeof sink?.receive !== 'function')
        throw new DreyError('INVALID_ARGUMENT', 'writeTo needs a sink, such as toFiles(…).');
      return withPlan({ flow, sink: sink as Sink<unknown> }, {} as SinkStage);
    },
  } as Opaque);
  return stage as unknown as Stage<Item>;
}

function keyedStageOf(flow: Flow, keyOf: KeyOf): KeyedStage<never, never> {
  const byKey = (operator: Operator): Opaque => stageOf(extend(flowFrom(partition(flow, keyOf)), operator));
  const withState =
    (makeTransform: TransformFactory) =>
    <State>(create: () => State, fn: (state: State, key: never, item: never) => unknown): Opaque =>
      byKey(perBatch(() => makeTransform(stateful(keyOf, create, fn) as never)));
  const first: Aggregate<never, unknown, unknown[]> = {
    create: () => [],
    accumulate: (kept, item) => (kept.length > 0 ? kept : [item]),
    combine: (earlier) => earlier,
    finish: ([item]) => item,
  };
  const stage: KeyedStage<never, never> = withPlan({ flow, keyOf }, {
    mapStateful: withState(mapping),
    filterStateful: <State>(create: () => State, fn: (state: State, item: never) => unknown) =>
      withState(filtering)(create, (state, _, item) => fn(state, item)),
    flatMapStateful: withState(flatMapping),
    ...aggregating<KeyedStage<never, never>>(flow, keyOf),
    rollingAggregate: (aggregate) => byKey(operators.rolling(keyOf, aggregate)),
    distinct: () => stage.aggregate(first).map(([, item]) => item as never),
  } as KeyedStage<never, never>);
  return stage;
}

type Shared = 'aggregate' | 'aggregate2' | 'aggregate3' | 'aggregateBuilder';

/** The four methods that keyed and plain stages share. */
function aggregating<Owner extends Record<Shared, unknown>>(flow: Flow, keyOf: KeyOf | undefined): Pick<Owner, Shared> {
  type Builder = AggregateBuilder<never> & KeyedAggregateBuilder<never, never>;
  const build = (contributions: Contribution[], shape: (results: unknown[]) => unknown): Opaque =>
    stageOf<[unknown, unknown[]]>(flowFrom(aggregation(contributions))).map(
      ([key, results]) => (keyOf ? [key, shape(results)] : shape(results)) as never,
    );
  const builderOf = (contributions: Contribution[]): Builder =>
    ({
      add(other: unknown, aggregate: Contribution['aggregate']): Builder {
        const plan = planOf(other, 'A co-aggregation');
        if (!plan.keyOf === !keyOf)
          return builderOf([...contributions, { flow: plan.flow, keyOf: plan.keyOf, aggregate }]);
        throw new DreyError('INVALID_ARGUMENT', 'The stages of a co-aggregation must all have a groupingKey, or none.');
      },
      build: () => build(contributions, (results) => results),
    }) as Builder;
  const aggregateBuilder = (aggregate: Contribution['aggregate']): Builder => builderOf([{ flow, keyOf, aggregate }]);
  return {
    aggregateBuilder,
    aggregate: (aggregate: never) => build([{ flow, keyOf, aggregate }], ([result]) => result),
    aggregate2: (own: never, stage1: never, aggregate1: never) => aggregateBuilder(own).add(stage1, aggregate1).build(),
    aggregate3: (own: never, stage1: never, aggregate1: never, stage2: never, aggregate2: never) =>
      aggregateBuilder(own).add(stage1, aggregate1).add(stage2, aggregate2).build(),
  } as Pick<Owner, Shared>;
}

function joinBuilderOf(rows: Flow): HashJoinBuilder<never, []> {
  const add =
    (inner: boolean) =>
    (other: unknown, clause: Pick<operators.JoinSide, 'leftKey' | 'rightKey' | 'project'>): never => {
      const exchange = gather(planOf(other, 'A hash join').flow);
      return joinBuilderOf(extend(rows, operators.joining({ ...clause, exchange, inner }), [exchange])) as never;
    };
  return { add: add(false), addInner: add(true), build: (fn) => stageOf<[never]>(rows).map((row) => fn(...row)) };
}
