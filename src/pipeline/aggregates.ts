import { DreyError } from '../core/errors.ts';
import { checkInteger } from '../core/options.ts';
import { addSums, addTerm, rounded, type ExactSum } from './exact-sum.ts';
import { comparatorOf, type Comparator, type Ordering } from './order.ts';

/**
 * Folds items into a result. Each task folds its own items first, and `combine` then joins those partial states in the
 * order of their items, so a state must be a value that Drey can carry. Both may change the state that they return.
 */
export interface Aggregate<Item, Result, State = unknown> {
  create(this: void): State;
  accumulate(this: void, state: State, item: Item): State;
  combine(this: void, earlier: State, later: State): State;
  finish(this: void, state: State): Result;
}

export function defineAggregate<Item, State, Result = State>(
  options: Omit<Aggregate<Item, Result, State>, 'finish'> & { finish?: (state: State) => Result },
): Aggregate<Item, Result> {
  for (const name of ['create', 'accumulate', 'combine'] as const) {
    if (typeof options?.[name] !== 'function')
      throw new DreyError('INVALID_ARGUMENT', `defineAggregate needs a ${name} function.`);
  }
  return { ...options, finish: options.finish ?? ((state): Result => state as unknown as Result) } as Aggregate<
    Item,
    Result
  >;
}

/** A CSV cell is a string, which `+` would join. */
function amountOf<Item>(valueOf: ((item: Item) => number) | undefined, item: Item): number {
  const value: unknown = valueOf ? valueOf(item) : item;
  if (typeof value === 'number') return value;
  throw new DreyError(
    'INVALID_ARGUMENT',
    `summing and averaging take numbers, and met a value of type ${typeof value}. Convert it with Number().`,
  );
}

export function counting<Item>(): Aggregate<Item, number> {
  return defineAggregate({ create: () => 0, accumulate: (count) => count + 1, combine: (a, b) => a + b });
}

export function summing<Item>(valueOf?: (item: Item) => number): Aggregate<Item, number> {
  return defineAggregate({
    create: (): ExactSum => 0,
    accumulate: (sum, item: Item) => addTerm(sum, amountOf(valueOf, item)),
    combine: addSums,
    finish: rounded,
  });
}

/** NaN for no items. */
export function averaging<Item>(valueOf?: (item: Item) => number): Aggregate<Item, number> {
  const both = allOf(summing(valueOf), counting<Item>());
  return { ...both, finish: (state) => both.finish(state).reduce((sum, count) => sum / count) };
}

/** The `count` items that a stable sort would put first. */
function leading<Item>(count: number, compare: Comparator<Item>): Aggregate<Item, Item[]> {
  const accumulate = (top: Item[], item: Item): Item[] => {
    const at = top.findLastIndex((other) => compare(other, item) <= 0) + 1;
    if (at < count) top.splice(at, 0, item);
    if (top.length > count) top.pop();
    return top;
  };
  const combine = (earlier: Item[], later: Item[]): Item[] => later.reduce(accumulate, earlier);
  return defineAggregate({ create: (): Item[] => [], accumulate, combine });
}

function leader<Item>(compare: Comparator<Item>): Aggregate<Item, Item | null> {
  const top = leading(1, compare);
  return { ...top, finish: (state) => top.finish(state)[0] ?? null };
}

/** The greatest `count` items, greatest first. Of equal items the earlier wins. Missing keys come last. */
export function topN<Item>(count: number, ordering?: Ordering<Item>): Aggregate<Item, Item[]> {
  checkInteger(count, 'The count of topN', 1);
  return leading(count, comparatorOf(ordering, -1));
}

/** The first of the greatest items, or null for none. Any real key beats a missing one. */
export function maxBy<Item>(ordering?: Ordering<Item>): Aggregate<Item, Item | null> {
  return leader(comparatorOf(ordering, -1));
}

/** The first of the least items, or null for none. Any real key beats a missing one. */
export function minBy<Item>(ordering?: Ordering<Item>): Aggregate<Item, Item | null> {
  return leader(comparatorOf(ordering));
}

export function toList<Item>(): Aggregate<Item, Item[]> {
  const accumulate = (list: Item[], item: Item): Item[] => (list.push(item), list);
  return defineAggregate({
    create: (): Item[] => [],
    accumulate,
    combine: (earlier, later) => later.reduce(accumulate, earlier),
  });
}

export type ResultsOf<Parts> = {
  -readonly [Name in keyof Parts]: Parts[Name] extends Aggregate<never, infer Result> ? Result : never;
};

/** Several aggregates over the same items. Their results come in the same order, or under the same names. */
export function allOf<Item, const Parts extends Record<string, Aggregate<Item, unknown>>>(
  aggregates: Parts & Record<string, Aggregate<Item, unknown>>,
): Aggregate<Item, ResultsOf<Parts>>;
export function allOf<Item, A, B>(a: Aggregate<Item, A>, b: Aggregate<Item, B>): Aggregate<Item, [A, B]>;
export function allOf<Item, A, B, C>(
  a: Aggregate<Item, A>,
  b: Aggregate<Item, B>,
  c: Aggregate<Item, C>,
): Aggregate<Item, [A, B, C]>;
export function allOf<Item, A, B, C, D>(
  a: Aggregate<Item, A>,
  b: Aggregate<Item, B>,
  c: Aggregate<Item, C>,
  d: Aggregate<Item, D>,
): Aggregate<Item, [A, B, C, D]>;
export function allOf<Item, Parts extends Aggregate<Item, unknown>[]>(
  ...aggregates: Parts
): Aggregate<Item, ResultsOf<Parts>>;
export function allOf(...given: unknown[]): Aggregate<unknown, unknown> {
  const first = given[0] as Partial<Aggregate<unknown, unknown>> | undefined;
  const named = given.length === 1 && typeof first?.create !== 'function' ? first : undefined;
  const parts = (named ? Object.values(named) : given) as Aggregate<unknown, unknown>[];
  return defineAggregate({
    create: () => parts.map((part) => part.create()),
    accumulate(states, item) {
      for (let i = 0; i < parts.length; i++) states[i] = parts[i]!.accumulate(states[i], item);
      return states;
    },
    combine: (earlier, later) => parts.map((part, i) => part.combine(earlier[i], later[i])),
    finish(states): unknown {
      const results = parts.map((part, i) => part.finish(states[i]));
      return named && !Array.isArray(named)
        ? Object.fromEntries(Object.keys(named).map((name, i) => [name, results[i]]))
        : results;
    },
  });
}
