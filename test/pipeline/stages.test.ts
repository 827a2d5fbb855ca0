import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { runAlgorithm } from '../../src/hosts/testing/index.ts';
import { defineTask } from '../../src/index.ts';
import { partitionOf } from '../../src/pipeline/plan/keys.ts';
import * as p from '../../src/pipeline/index.ts';

const range = (count) => Array.from({ length: count }, (_, i) => i);
const run = (build, options) => runAlgorithm(p.definePipeline({ name: 'test', build })(), options);
const failure = async (build) => (await run(build)).errorTasks[0];

describe('a pipeline', () => {
  it('fuses neighbouring stages into one task for each split', async () => {
    const state = await run(() =>
      p
        .fromItems(range(100))
        .setLocalParallelism(4)
        .map((n) => n + 1)
        .filter((n) => n % 50 === 0)
        .flatMap((n) => [n, -n]),
    );
    expect(state).toMatchObject({ result: [50, -50, 100, -100], tasksCompleted: 1 + 4 + 1 });
  });

  it('checks its input, and gives a large one to every task', async () => {
    const input = z.object({ words: z.array(z.string()), times: z.number().default(2) });
    const repeat = p.definePipeline({
      name: 'repeat',
      input,
      build: ({ words, times }) => p.fromItems(words).map((word) => word.repeat(times)),
    });
    const words = range(2000).map((n) => `é${n}`);
    expect((await runAlgorithm(repeat({ words }))).result).toEqual(words.map((word) => word + word));
    await expect(runAlgorithm(repeat({ words: 1 }))).rejects.toMatchObject({ code: 'INVALID_INPUT' });
  });

  it('sorts, stably, more than one task holds at once, and carries an item larger than a chunk', async () => {
    const { result } = await run(() =>
      p
        .fromItems([0])
        .flatMap(() => range(250_000))
        .sort((n) => n % 3)
        .aggregate(p.toList())
        .rebalance()
        .map((all) => all.every((n, i) => i === 0 || n % 3 > all[i - 1] % 3 || n === all[i - 1] + 3) && all.length),
    );
    expect(result).toEqual([250_000]);
  });

  it('reads and writes the maps of the algorithm that joins it', async () => {
    const prices = p.definePipeline({
      name: 'prices',
      build: () =>
        p
          .fromMap('basket')
          .mapUsingIMap(
            'prices',
            ([fruit]) => fruit,
            ([fruit, count], price) => [fruit, count * (price ?? 0)],
          )
          .mapUsingReplicatedMap(
            'names',
            ([fruit]) => fruit,
            ([fruit, cost], name) => [name ?? fruit, cost],
          )
          .writeTo(p.toMap('costs')),
    });
    const report = defineTask({
      name: 'report',
      process: async ([outcome], ctx) => [outcome, new Map(await ctx.getMap('costs').entrySet())],
    });
    const shop = defineTask({
      name: 'shop',
      async process(_, ctx) {
        await ctx.getMap('basket').putAll([
          ['fig', 2],
          ['pear', 3],
        ]);
        await ctx.getMap('prices').set('fig', 5);
        await ctx.getReplicatedMap('names').put('fig', 'Fig');
        return ctx.join([prices()], report);
      },
    });
    const { result } = await runAlgorithm(shop(), { app: { shop, prices, report }, failFirstAttempts: true });
    expect(result).toEqual([
      { written: 2 },
      new Map([
        ['Fig', 10],
        ['pear', 0],
      ]),
    ]);
  });

  it("destroys what each attempt made, and commits only the winners' receipts", async () => {
    const open = new Set();
    const make = (state) => (open.add(state), state);
    const destroy = (state) => open.delete(state);
    let committed;
    const source = p.defineSource({
      splits: () => [0, 10],
      create: (_, from) => make({ next: from, end: from + 3 }),
      fillBuffer: (state, buffer) => (state.next < state.end ? buffer.add(state.next++) : buffer.close()),
      destroy,
    });
    const sink = p.defineSink({
      create: (ctx, { index }) => make({ index, attempt: ctx.attempt, items: [] }),
      receive: (state, item) => state.items.push(item),
      complete: (state) => state,
      commit: (receipts) => (committed = receipts),
      destroy,
    });
    const pairs = () => {
      let total = 0;
      return { process: (n, emit) => ((total += n), emit(n)), complete: (emit) => emit(total) };
    };
    const build = () =>
      source
        .mapUsingService({ create: () => make({}), destroy }, (_, n) => n)
        .apply((stage) => stage.customTransform('totals', pairs))
        .writeTo(sink);
    expect((await run(build, { failFirstAttempts: true })).result).toEqual({ written: 8 });
    expect(committed).toEqual([
      { index: 0, attempt: 2, items: [0, 1, 2, 3] },
      { index: 1, attempt: 2, items: [10, 11, 12, 33] },
    ]);
    expect(open.size).toBe(0);
  });
});

it.each([
  [
    'a named stage that throws',
    () =>
      p
        .fromItems([1])
        .map(() => JSON.parse('{'))
        .setName('parse')
        .map(String)
        .setName('later'),
    /^parse: (?!.*later)/,
  ],
  ['an async function in a map', () => p.fromItems([1]).map(async (n) => n), /mapUsingServiceAsync/],
  ['a sum of strings', () => p.fromItems(['1']).aggregate(p.summing()), /Number\(\)/],
  ['a build that returns no stage', () => [1], /needs a stage/],
  ['a grouping with no aggregate', () => p.fromItems([1]).groupingKey(String), /Add an aggregate/],
  ['an item that cannot be carried', () => p.fromItems([1]).map(() => ({ f() {} })), /\.f is a function/],
  ['a result past the limit', () => p.fromItems(range(20)).map(() => 'x'.repeat(1e6)), /16 MiB.*writeTo/],
])('%s fails with its cause', async (_, build, message) => {
  expect((await failure(build)).message).toMatch(message);
});

it('routes the keys of a phase that format 1 planned as that format did', () => {
  expect('abcdefgh'.split('').map((key) => partitionOf(key, { partitions: 4 }))).toEqual([0, 1, 2, 3, 0, 1, 2, 3]);
});
