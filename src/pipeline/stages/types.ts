import type { TaskContext } from '../../tasks/context.ts';
import type { Aggregate } from '../aggregates.ts';
import type { Ordering } from '../order.ts';
import type { MapOptions } from '../plan/open-map.ts';
import type { ServiceFactory, Transform } from '../plan/operators.ts';
import type { Sink } from '../sink.ts';
import type { JoinClause } from './joins.ts';

export interface AsyncOptions {
  /** How many calls one task has under way at once. The items keep their order. Default: 16. */
  maxConcurrentOps?: number;
}

/** The items at one point of a pipeline. A method describes the next stage, and runs nothing. */
export interface Stage<Item> {
  map<Output>(fn: (item: Item) => Output): Stage<Output>;
  filter<Kept extends Item>(fn: (item: Item) => item is Kept): Stage<Kept>;
  filter(fn: (item: Item) => unknown): Stage<Item>;
  flatMap<Output>(fn: (item: Item) => Iterable<Output>): Stage<Output>;

  /** These three pass all items, in order, through one task and one state, which `fn` may change. */
  mapStateful<State, Output>(create: () => State, fn: (state: State, item: Item) => Output): Stage<Output>;
  filterStateful<State>(create: () => State, fn: (state: State, item: Item) => unknown): Stage<Item>;
  flatMapStateful<State, Output>(
    create: () => State,
    fn: (state: State, item: Item) => Iterable<Output>,
  ): Stage<Output>;

  mapUsingService<Service, Output>(
    factory: ServiceFactory<Service>,
    fn: (service: Service, item: Item) => Output,
  ): Stage<Output>;
  filterUsingService<Service>(
    factory: ServiceFactory<Service>,
    fn: (service: Service, item: Item) => unknown,
  ): Stage<Item>;
  flatMapUsingService<Service, Output>(
    factory: ServiceFactory<Service>,
    fn: (service: Service, item: Item) => Iterable<Output>,
  ): Stage<Output>;
  mapUsingServiceAsync<Service, Output>(
    factory: ServiceFactory<Service>,
    fn: (service: Service, item: Item) => Output | Promise<Output>,
    options?: AsyncOptions,
  ): Stage<Output>;
  mapUsingServiceAsyncBatched<Service, Output>(
    factory: ServiceFactory<Service>,
    maxBatchSize: number,
    fn: (service: Service, items: Item[]) => Output[] | Promise<Output[]>,
    options?: AsyncOptions,
  ): Stage<Output>;
  /** `fn` gets the map's value for the item's key, or null. */
  mapUsingIMap<Value, Output>(
    name: string,
    keyOf: (item: Item) => unknown,
    fn: (item: Item, value: Value | null) => Output,
    options?: MapOptions,
  ): Stage<Output>;
  mapUsingReplicatedMap<Value, Output>(
    name: string,
    keyOf: (item: Item) => unknown,
    fn: (item: Item, value: Value | null) => Output,
  ): Stage<Output>;

  /** Keys are equal if their values are. */
  groupingKey<Key>(keyOf: (item: Item) => Key): KeyedStage<Key, Item>;
  /** One item, even for no input. */
  aggregate<Result>(aggregate: Aggregate<Item, Result>): Stage<Result>;
  aggregate2<Result, Item1, Result1>(
    aggregate: Aggregate<Item, Result>,
    stage1: Stage<Item1>,
    aggregate1: Aggregate<NoInfer<Item1>, Result1>,
  ): Stage<[Result, Result1]>;
  aggregate3<Result, Item1, Result1, Item2, Result2>(
    aggregate: Aggregate<Item, Result>,
    stage1: Stage<Item1>,
    aggregate1: Aggregate<NoInfer<Item1>, Result1>,
    stage2: Stage<Item2>,
    aggregate2: Aggregate<NoInfer<Item2>, Result2>,
  ): Stage<[Result, Result1, Result2]>;
  aggregateBuilder<Result>(aggregate: Aggregate<Item, Result>): AggregateBuilder<[Result]>;
  /** The result so far, after each item. */
  rollingAggregate<Result>(aggregate: Aggregate<Item, Result>): Stage<Result>;
  /** It groups, so the order is arbitrary, though the same for every split. */
  distinct(): Stage<Item>;
  /** Stable. NaN, null, undefined and invalid Dates come last. Default: by the items themselves, least first. */
  sort(ordering?: Ordering<Item>): Stage<Item>;
  /** This stage's items, then the other's. */
  merge<Other>(other: Stage<Other>): Stage<Item | Other>;

  /** One output for each match, or one with null for an item that has none. Every task holds all of `other`. */
  hashJoin<Right, Output, Match = Right>(
    other: Stage<Right>,
    clause: JoinClause<Item, Right, Match>,
    fn: (item: Item, match: Match | null) => Output,
  ): Stage<Output>;
  innerHashJoin<Right, Output, Match = Right>(
    other: Stage<Right>,
    clause: JoinClause<Item, Right, Match>,
    fn: (item: Item, match: Match) => Output,
  ): Stage<Output>;
  hashJoin2<Right1, Right2, Output, Match1 = Right1, Match2 = Right2>(
    stage1: Stage<Right1>,
    clause1: JoinClause<Item, Right1, Match1>,
    stage2: Stage<Right2>,
    clause2: JoinClause<Item, Right2, Match2>,
    fn: (item: Item, match1: Match1 | null, match2: Match2 | null) => Output,
  ): Stage<Output>;
  innerHashJoin2<Right1, Right2, Output, Match1 = Right1, Match2 = Right2>(
    stage1: Stage<Right1>,
    clause1: JoinClause<Item, Right1, Match1>,
    stage2: Stage<Right2>,
    clause2: JoinClause<Item, Right2, Match2>,
    fn: (item: Item, match1: Match1, match2: Match2) => Output,
  ): Stage<Output>;
  hashJoinBuilder(): HashJoinBuilder<Item, []>;

  /** Deals the items out to new tasks: evenly, or so that equal keys stay together. */
  rebalance(keyOf?: (item: Item) => unknown): Stage<Item>;
  /** Logs each item. */
  peek(format?: (item: Item) => unknown): Stage<Item>;
  apply<Output>(fn: (stage: Stage<Item>) => Output): Output;
  customTransform<Output>(name: string, create: (ctx: TaskContext) => Transform<Item, Output>): Stage<Output>;
  /** The name opens the message of an error from this stage. */
  setName(name: string): Stage<Item>;
  /** How many tasks run this stage and those fused with it. A source takes it as a hint. */
  setLocalParallelism(count: number): Stage<Item>;
  writeTo(sink: Sink<Item>): SinkStage;
}

/** A stage whose items have a key. Those of one key keep their order; the keys have none. */
export interface KeyedStage<Key, Item> {
  mapStateful<State, Output>(create: () => State, fn: (state: State, key: Key, item: Item) => Output): Stage<Output>;
  /** As in Jet, `fn` is not given the key. */
  filterStateful<State>(create: () => State, fn: (state: State, item: Item) => unknown): Stage<Item>;
  flatMapStateful<State, Output>(
    create: () => State,
    fn: (state: State, key: Key, item: Item) => Iterable<Output>,
  ): Stage<Output>;
  aggregate<Result>(aggregate: Aggregate<Item, Result>): Stage<[Key, Result]>;
  aggregate2<Result, Item1, Result1>(
    aggregate: Aggregate<Item, Result>,
    stage1: KeyedStage<Key, Item1>,
    aggregate1: Aggregate<NoInfer<Item1>, Result1>,
  ): Stage<[Key, [Result, Result1]]>;
  aggregate3<Result, Item1, Result1, Item2, Result2>(
    aggregate: Aggregate<Item, Result>,
    stage1: KeyedStage<Key, Item1>,
    aggregate1: Aggregate<NoInfer<Item1>, Result1>,
    stage2: KeyedStage<Key, Item2>,
    aggregate2: Aggregate<NoInfer<Item2>, Result2>,
  ): Stage<[Key, [Result, Result1, Result2]]>;
  aggregateBuilder<Result>(aggregate: Aggregate<Item, Result>): KeyedAggregateBuilder<Key, [Result]>;
  rollingAggregate<Result>(aggregate: Aggregate<Item, Result>): Stage<[Key, Result]>;
  /** The first item of each key. */
  distinct(): Stage<Item>;
}

/** A co-aggregation of any number of stages. Its one item has their results in the order added. */
export interface AggregateBuilder<Results extends unknown[]> {
  add<Item, Result>(
    stage: Stage<Item>,
    aggregate: Aggregate<NoInfer<Item>, Result>,
  ): AggregateBuilder<[...Results, Result]>;
  build(): Stage<Results>;
}

export interface KeyedAggregateBuilder<Key, Results extends unknown[]> {
  add<Item, Result>(
    stage: KeyedStage<Key, Item>,
    aggregate: Aggregate<NoInfer<Item>, Result>,
  ): KeyedAggregateBuilder<Key, [...Results, Result]>;
  build(): Stage<[Key, Results]>;
}

/** A hash join with any number of stages. */
export interface HashJoinBuilder<Item, Matches extends unknown[]> {
  add<Right, Match = Right>(
    stage: Stage<Right>,
    clause: JoinClause<Item, Right, Match>,
  ): HashJoinBuilder<Item, [...Matches, Match | null]>;
  addInner<Right, Match = Right>(
    stage: Stage<Right>,
    clause: JoinClause<Item, Right, Match>,
  ): HashJoinBuilder<Item, [...Matches, Match]>;
  build<Output>(fn: (item: Item, ...matches: Matches) => Output): Stage<Output>;
}

/** A pipeline that ends in a sink. Return it from `build`. */
export interface SinkStage {
  /** Carries the type of the result. It does not exist at run time. */
  readonly '~result': { written: number };
}
