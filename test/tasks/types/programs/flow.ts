import { AlgorithmManager, defineTask, type Join, type Task, type TaskContext, type TaskDefinition } from 'drey';
import { expectTypeOf } from 'vitest';
import { z } from 'zod';
import { square, sum, sumOfSquares } from './sum-of-squares.ts';

expectTypeOf(square(1)).toEqualTypeOf<Task<number>>();
expectTypeOf(sumOfSquares({ count: 1 }).setMaxDuration(5)).toEqualTypeOf<Task<number>>();
// @ts-expect-error The input is a number.
square('1');
// @ts-expect-error The input is required.
square();
// @ts-expect-error The schema wants a count.
sumOfSquares({});

// A call takes the schema's input, and process gets its output.
const length = defineTask({ name: 'length', input: z.string().transform((text) => text.length), process: (n) => n });
expectTypeOf(length('abc')).toEqualTypeOf<Task<number>>();

// No input, or an optional one.
const word = defineTask({ name: 'word', process: () => Promise.resolve('a') });
expectTypeOf(word()).toEqualTypeOf<Task<string>>();
defineTask({ name: 'ignored', process: (_, ctx) => ctx.attempt })();
defineTask({ name: 'unknown', process: (_: unknown, ctx) => ctx.id })();
defineTask({ name: 'undefined', process: (_: undefined, ctx) => ctx.id })();
defineTask({ name: 'optional', process: (n?: number) => n ?? 1 })();
defineTask({ name: 'default', input: z.number().default(1), process: (n) => n + 1 })();

// Explicit type arguments.
const explicit = defineTask<number, number>({ name: 'explicit', process: (n) => n });
// @ts-expect-error The input is required.
explicit();

// Joins.
const shout = defineTask({ name: 'shout', process: (text: string) => text.toUpperCase() });
const repeat = defineTask({ name: 'repeat', process: ([n, text]: [number, string]) => text.repeat(n) });
const scaled = defineTask({
  name: 'scaled',
  process: (values: readonly number[], ctx: TaskContext<{ by: number }>) => values.length * ctx.context.by,
});
defineTask({
  name: 'joins',
  process(numbers: number[], ctx) {
    expectTypeOf(ctx.join([square(1), word()], repeat)).toEqualTypeOf<Join<string>>();
    expectTypeOf(ctx.join([square(1), ...numbers.map(square)], sum)).toEqualTypeOf<Join<number>>();
    expectTypeOf(ctx.join([], sum)).toEqualTypeOf<Join<number>>();
    expectTypeOf(ctx.join([square(1)], scaled, { by: 2 })).toEqualTypeOf<Join<number>>();
    expectTypeOf(ctx.join([square(1)], word)).toEqualTypeOf<Join<string>>();
    // @ts-expect-error The order is wrong.
    ctx.join([word(), square(1)], repeat);
    // @ts-expect-error Strings are not numbers.
    ctx.join(numbers.map(String).map(shout), sum);
    // @ts-expect-error An array may not be a pair.
    ctx.join(numbers.map(square), repeat);
    // @ts-expect-error A definition is not a task.
    ctx.addNewTask(square);
  },
});

// Recursion.
const fibonacci = defineTask({
  name: 'fibonacci',
  process: (n: number, ctx): number | Join<number> => (n < 2 ? n : ctx.join([fibonacci(n - 1), fibonacci(n - 2)], sum)),
});
const size = defineTask({
  name: 'size',
  input: z.object({ depth: z.number() }),
  async process({ depth }, ctx): Promise<number | Join<number>> {
    await ctx.getMap('seen').put(depth, { any: 'value' });
    return depth === 0 ? 1 : ctx.join([size({ depth: depth - 1 })], sum);
  },
});
const annotated: TaskDefinition<number, number> = defineTask({
  name: 'annotated',
  process: (n: number, ctx) => (n === 0 ? 1 : ctx.join([annotated(n - 1)], sum)),
});
const walk = defineTask({
  name: 'walk',
  async process(n: number, ctx) {
    expectTypeOf(await ctx.getMap<string, Date>('dates').get('a')).toEqualTypeOf<Date | null>();
    if (n > 0) ctx.addNewTask(walk(n - 1));
    else ctx.algorithmSolved(await ctx.getAtomicLong('count').get(), { stop: true });
  },
});
const inferred = defineTask({
  name: 'inferred',
  process(n: number, ctx) {
    if (n > 0) ctx.addNewTask(inferred(n - 1));
    return n;
  },
});
expectTypeOf(size({ depth: 1 })).toEqualTypeOf<Task<number>>();
expectTypeOf(walk(1)).toEqualTypeOf<Task<void>>();
expectTypeOf(inferred(1)).toEqualTypeOf<Task<number>>();

await using manager = await AlgorithmManager.create({ app: new URL('sum-of-squares.ts', import.meta.url) });
const algorithm = await manager.solveAlgorithm(fibonacci(5));
expectTypeOf(await algorithm.result()).toEqualTypeOf<number>();
for await (const state of algorithm.watch()) expectTypeOf(state.result).toEqualTypeOf<number | null>();
