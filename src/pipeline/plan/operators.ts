import { DreyError } from '../../core/errors.ts';
import { inParallel } from '../../core/timing.ts';
import type { TaskContext } from '../../tasks/context.ts';
import { decodeValue, encodeUnbounded } from '../../tasks/values/codec.ts';
import type { Aggregate } from '../aggregates.ts';
import { inBatches, type Batches, type Exchange, type Operator } from './flow.ts';
import { entryFor, identityOf, type KeyOf } from './keys.ts';

/** Something that is costly to make, such as a client. Each task makes its own, and destroys it however it ends. */
export interface ServiceFactory<Service> {
  create(this: void, ctx: TaskContext): Service | Promise<Service>;
  destroy?(this: void, service: Service): unknown;
}

/** A stage of your own, made once in each task. `complete` is called after that task's last item. */
export interface Transform<Item, Output> {
  process(item: Item, emit: (output: Output) => void): unknown;
  complete?(emit: (output: Output) => void): unknown;
}

/** Turns a batch into the next stage's items. An iterable is drawn on lazily, so one item may expand without bound. */
export type BatchTransform = (batch: never[]) => Iterable<unknown> | Promise<Iterable<unknown>>;

export const mapping =
  (fn: (item: never) => unknown): BatchTransform =>
  (batch) =>
    batch.map((item) => settled(fn(item)));
export const filtering =
  (fn: (item: never) => unknown): BatchTransform =>
  (batch) =>
    batch.filter((item) => settled(fn(item)));
export const flatMapping = (fn: (item: never) => Iterable<unknown>): BatchTransform =>
  function* (batch) {
    for (const item of batch) yield* settled(fn(item));
  };

/** A promise is truthy and is an object, so it would pass through a filter or a map without a sign. */
function settled<Value>(value: Value): Value {
  if (!(value instanceof Promise)) return value;
  value.catch(() => {});
  throw new DreyError(
    'INVALID_ARGUMENT',
    "A stage's function returned a promise. Use mapUsingServiceAsync for work that waits.",
  );
}

/** `open` is called once in each task. */
export function perBatch(open: (ctx: TaskContext) => BatchTransform): Operator {
  return async function* (input, { ctx }) {
    const transform = open(ctx);
    for await (const batch of input as Batches<never>) {
      const output = await transform(batch);
      yield* Array.isArray(output) ? [output] : inBatches(output);
    }
  };
}

export function usingService<Service>(
  factory: ServiceFactory<Service>,
  open: (service: Service) => BatchTransform,
): Operator {
  return async function* (input, context) {
    const service = await factory.create(context.ctx);
    try {
      yield* perBatch(() => open(service))(input, context);
    } finally {
      await factory.destroy?.(service);
    }
  };
}

/** Keeps the order of the items, with at most `width` calls under way. */
export function concurrently(
  width: number,
  size: number,
  call: (items: never[]) => Promise<unknown[]>,
): BatchTransform {
  return async (batch) => {
    const parts = [...inBatches(batch, size)];
    const outputs: unknown[][] = [];
    await inParallel([...parts.keys()], width, async (i) => void (outputs[i] = await call(parts[i]!)));
    return outputs.flat();
  };
}

/** Gives `fn` the state of each item's key. Without keys there is one state. */
export function stateful<State, Output>(
  keyOf: KeyOf | undefined,
  create: () => State,
  fn: (state: State, key: never, item: never) => Output,
): (item: never) => Output {
  const states = new Map<string | number, [State]>();
  return (item) => {
    const key = keyOf ? keyOf(item) : 0;
    return fn(entryFor(states, key, (): [State] => [create()])[0], key as never, item);
  };
}

export function rolling(keyOf: KeyOf | undefined, { create, accumulate, finish }: Aggregate<never, unknown>): Operator {
  const next = (box: { state: unknown }, key: unknown, item: never): unknown => {
    const result = finish((box.state = accumulate(box.state, item)));
    // The next item may change the state that this result is made of.
    const copy = typeof result === 'object' ? decodeValue(encodeUnbounded(result)) : result;
    return keyOf ? [key, copy] : copy;
  };
  return perBatch(() => mapping(stateful(keyOf, () => ({ state: create() }), next)));
}

export function transforming(create: (ctx: TaskContext) => Transform<never, unknown>): Operator {
  return async function* (input, { ctx }) {
    const transform = create(ctx);
    const emitted: unknown[] = [];
    const emit = (output: unknown): void => void emitted.push(output);
    for await (const batch of input as Batches<never>) {
      for (const item of batch) {
        const pending = transform.process(item, emit);
        if (pending instanceof Promise) await pending;
      }
      yield* inBatches(emitted.splice(0));
    }
    await transform.complete?.(emit);
    yield* inBatches(emitted);
  };
}

export interface JoinSide {
  exchange: Exchange;
  leftKey: KeyOf;
  rightKey: KeyOf;
  project?: KeyOf;
  inner: boolean;
}

/** Appends a match to each row, which starts with the left item. A row with several matches becomes several rows. */
export function joining({ exchange, leftKey, rightKey, project, inner }: JoinSide): Operator {
  return async function* (input, context) {
    const table = new Map<string | number, unknown[]>();
    for await (const batch of context.broadcast(exchange) as Batches<never>) {
      for (const item of batch)
        entryFor(table, rightKey(item), (): unknown[] => []).push(project ? project(item) : item);
    }
    const none = inner ? [] : [null];
    const match = (row: never[]): unknown[] =>
      (table.get(identityOf(leftKey(row[0]!))) ?? none).map((found) => [...row, found]);
    yield* perBatch(() => flatMapping(match))(input, context);
  };
}
