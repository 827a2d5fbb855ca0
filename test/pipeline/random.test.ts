import { createHash } from 'node:crypto';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import * as p from '../../src/pipeline/index.ts';
import { runAlgorithm } from '../../src/hosts/testing/index.ts';

const ascending = (a, b) => a - b;
const sum = (items) => items.reduce((a, b) => a + b, 0);
const mod = (k) => (n) => Math.abs(n) % k;
const side = (k) => Array.from({ length: k + 2 }, (_, i) => i * 2);
const service = { create: () => 3 };

function groups(items, keyOf) {
  const found = new Map();
  for (const item of items) found.set(keyOf(item), [...(found.get(keyOf(item)) ?? []), item]);
  return found;
}

function running(items) {
  let total = 0;
  return items.map((n) => (total += n));
}

/** Each is a stage and its plain evaluation, on whole numbers. One that loses the order is followed by a sort. */
const ordered = (stage, plain) => [stage, plain];
const unordered = (stage, plain) => [(s, k) => stage(s, k).sort(ascending), (a, k) => plain(a, k).sort(ascending)];
const STEPS = {
  map: ordered(
    (s, k) => s.map((n) => (n * k) % 1009),
    (a, k) => a.map((n) => (n * k) % 1009),
  ),
  filter: ordered(
    (s, k) => s.filter((n) => n % (k + 1)),
    (a, k) => a.filter((n) => n % (k + 1)),
  ),
  flatMap: ordered(
    (s) => s.flatMap((n) => new Set([n, mod(3)(n)])),
    (a) => a.flatMap((n) => [...new Set([n, mod(3)(n)])]),
  ),
  mapStateful: ordered(
    (s) =>
      s.mapStateful(
        () => ({ total: 0 }),
        (state, n) => (state.total += n),
      ),
    running,
  ),
  filterStateful: ordered(
    (s) =>
      s.filterStateful(
        () => ({ i: 0 }),
        (state) => state.i++ % 2,
      ),
    (a) => a.filter((_, i) => i % 2),
  ),
  flatMapStateful: ordered(
    (s) =>
      s.flatMapStateful(
        () => [],
        (held, n) => (held.push(n) === 3 ? held.splice(0).reverse() : []),
      ),
    (a) => a.flatMap((_, i) => (i % 3 === 2 ? [a[i], a[i - 1], a[i - 2]] : [])),
  ),
  rolling: ordered((s) => s.rollingAggregate(p.summing()), running),
  service: ordered(
    (s) =>
      s
        .mapUsingService(service, (three, n) => n + three)
        .filterUsingService(service, (three, n) => n % three)
        .flatMapUsingService(service, (_, n) => [n]),
    (a) => a.map((n) => n + 3).filter((n) => n % 3),
  ),
  batched: ordered(
    (s, k) =>
      s
        .mapUsingServiceAsyncBatched(service, k, async (three, all) => all.map((n) => n - three))
        .mapUsingServiceAsync(service, async (_, n) => n + 1),
    (a) => a.map((n) => n - 2),
  ),
  sort: ordered(
    (s, k) => s.sort(mod(k)),
    (a, k) => a.toSorted((x, y) => mod(k)(x) - mod(k)(y)),
  ),
  merge: ordered(
    (s, k) => s.merge(p.fromItems(side(k))),
    (a, k) => [...a, ...side(k)],
  ),
  mergeSelf: ordered(
    (s) => s.merge(s.filter(mod(2))),
    (a) => [...a, ...a.filter(mod(2))],
  ),
  hashJoin: ordered(
    (s, k) => s.hashJoin(p.fromItems(side(k)), p.onKeys(mod(4), mod(4)), (n, m) => n + (m ?? 500)),
    (a, k) => a.flatMap((n) => (groups(side(k), mod(4)).get(mod(4)(n)) ?? [500]).map((m) => n + m)),
  ),
  joinSelf: ordered(
    (s, k) =>
      s.innerHashJoin2(
        s.groupingKey(mod(k)).aggregate(p.counting()),
        p.joinMapEntries(mod(k)),
        p.fromItems([0, 1]),
        p.onKeys(mod(3), mod(3)),
        (n, count, m) => n + count + m,
      ),
    (a, k) =>
      a.filter((n) => mod(3)(n) < 2).map((n) => n + a.filter((m) => mod(k)(m) === mod(k)(n)).length + mod(3)(n)),
  ),
  toList: ordered(
    (s) => s.aggregate(p.toList()).flatMap((all) => all),
    (a) => a,
  ),
  allOf: ordered(
    (s, k) =>
      s
        .aggregate(p.allOf(p.counting(), p.minBy(), p.maxBy(ascending), p.topN(k)))
        .flatMap((all) => all.flat().map((n) => n ?? 0)),
    (a, k) => [
      a.length,
      a.length && Math.min(...a),
      a.length && Math.max(...a),
      ...a.toSorted(ascending).reverse().slice(0, k),
    ],
  ),
  aggregate3: ordered(
    (s, k) => s.aggregate3(p.summing(), p.fromItems(side(k)), p.averaging(), s, p.counting()).flatMap((all) => all),
    (a, k) => [sum(a), k + 1, a.length],
  ),
  distinct: unordered(
    (s) => s.distinct(),
    (a) => [...new Set(a)],
  ),
  rebalance: unordered(
    (s, k) => s.rebalance().setLocalParallelism(k).rebalance(mod(5)),
    (a) => [...a],
  ),
  firstOfKey: unordered(
    (s, k) => s.groupingKey((n) => ({ rest: mod(k)(n) })).distinct(),
    (a, k) => [...groups(a, mod(k)).values()].map(([n]) => n),
  ),
  keyedRolling: unordered(
    (s, k) =>
      s
        .groupingKey(mod(k))
        .rollingAggregate(p.toList())
        .map(([key, list]) => key + list.length),
    (a, k) => [...groups(a, mod(k))].flatMap(([key, all]) => all.map((_, i) => key + i + 1)),
  ),
  keyedStateful: unordered(
    (s, k) =>
      s.groupingKey(mod(k)).mapStateful(
        () => ({ total: 0 }),
        (state, key, n) => key + (state.total += n),
      ),
    (a, k) => [...groups(a, mod(k))].flatMap(([key, all]) => running(all).map((n) => key + n)),
  ),
  coGroup: unordered(
    (s, k) =>
      s
        .groupingKey(mod(k))
        .aggregate2(p.summing(), p.fromItems(side(k)).groupingKey(mod(7)), p.counting())
        .map(([key, [total, count]]) => key + total + 100 * count),
    (a, k) =>
      [...new Set([...a.map(mod(k)), ...side(k).map(mod(7))])].map(
        (key) => key + sum(a.filter((n) => mod(k)(n) === key)) + 100 * side(k).filter((n) => mod(7)(n) === key).length,
      ),
  ),
};

const random = p.definePipeline({
  name: 'random',
  build: ({ items, steps }) => steps.reduce((stage, [name, k]) => STEPS[name][0](stage, k), p.fromItems(items)),
});

const programs = fc.record({
  items: fc.array(fc.integer({ min: 0, max: 60 }), { maxLength: 150, size: 'max' }),
  steps: fc.array(fc.tuple(fc.constantFrom(...Object.keys(STEPS)), fc.integer({ min: 1, max: 6 })), { maxLength: 5 }),
});

it.each([false, true])(
  'random pipelines equal their plain evaluation, with failFirstAttempts %s',
  async (failFirstAttempts) => {
    const used = new Set();
    const property = fc.asyncProperty(programs, async (program) => {
      const { result, errorTasks } = await runAlgorithm(random(program), { app: { random }, failFirstAttempts });
      const expected = program.steps.reduce((items, [name, k]) => STEPS[name][1](items, k), program.items);
      expect({ result, errorTasks }).toEqual({ result: expected, errorTasks: [] });
      for (const [name] of program.steps) used.add(name);
    });
    await fc.assert(property, { seed: 20 + Number(failFirstAttempts), numRuns: 100, endOnFailure: true });
    expect(used).toEqual(new Set(Object.keys(STEPS)));
  },
);

/** The keys in ascending order, written out. Those of one row are equal in that order. */
const RANKED = [
  [-Infinity],
  [-1, -1n],
  [0, -0, 0n, false, new Date(0)],
  [1, true],
  [9, new Date(9)],
  [10, 10n],
  [2 ** 53],
  [2n ** 53n + 1n],
  [Infinity],
  [''],
  ['\0null'],
  ['1'],
  ['10'],
  ['9'],
  ['NaN'],
  ['a'],
  [[9]],
  [[9, 'a']],
  [[10]],
  [{ a: 1, b: 2 }, { b: 2, a: 1 }, { a: 2 }],
];
const MISSING = [NaN, null, undefined, new Date(NaN)];
const nameOf = (key) => (key === 0 ? '0' : inspect(key, { sorted: true }));
const RANKS = new Map(RANKED.flatMap((keys, rank) => keys.map((key) => [nameOf(key), rank])));

/** Gives the items rank by rank, then those with none. It compares nothing, and so shares nothing with a sort. */
function byRank(items, keyOf, descending = false) {
  const ranks = items.map((item) => RANKS.get(nameOf(keyOf(item))));
  const order = descending ? [...RANKED.keys()].reverse() : [...RANKED.keys()];
  return [...order, undefined].flatMap((rank) => items.filter((_, i) => ranks[i] === rank));
}

/** Every amount is a whole number of these units, and Number rounds a bigint correctly. */
const UNIT = 2 ** -200;
const exactSum = (amounts) => Number(amounts.reduce((total, n) => total + BigInt(n / UNIT), 0n)) * UNIT;

const keyOf = (row) => row.key;
const amountOf = (row) => row.amount;
const idOf = (row) => row.id;
const score = (row) => (Number.isFinite(row.key) ? row.key : NaN);
const byKey = (rows) => [...groups(rows, (row) => nameOf(row.key)).values()];
const byId = (rows) => rows.toSorted((a, b) => a.id - b.id);
const first = (rows) => rows.slice(0, 1);
const present = (row) => row !== null;
const withTotal = (row, amount) => ({ ...row, amount });

/** Stages on rows with awkward keys, and their plain evaluation. One that loses the order is followed by a sort. */
const ROW_STEPS = {
  sort: [(s) => s.sort(keyOf), (a) => byRank(a, keyOf)],
  sortDescending: [(s) => s.sort((x, y) => score(y) - score(x)), (a) => byRank(a, score, true)],
  sortBareKeys: [
    (s) =>
      s
        .map(keyOf)
        .sort()
        .mapStateful(
          () => ({ id: 0 }),
          (state, key) => ({ id: state.id++, key, amount: 1, text: '' }),
        ),
    (a) => byRank(a, keyOf).map(({ key }, id) => ({ id, key, amount: 1, text: '' })),
  ],
  topN: [
    (s, k) => s.aggregate(p.topN(k * 4, keyOf)).flatMap((top) => top),
    (a, k) => byRank(a, keyOf, true).slice(0, k * 4),
  ],
  minBy: [(s) => s.aggregate(p.minBy(keyOf)).filter(present), (a) => first(byRank(a, keyOf))],
  maxBy: [(s) => s.aggregate(p.maxBy(keyOf)).filter(present), (a) => first(byRank(a, keyOf, true))],
  minByComparator: [
    (s) => s.aggregate(p.minBy((x, y) => score(x) - score(y))).filter(present),
    (a) => first(byRank(a, score)),
  ],
  sum: [
    (s) =>
      s.hashJoin(
        s.aggregate(p.summing(amountOf)),
        p.onKeys(Boolean, () => true),
        withTotal,
      ),
    (a) => a.map((row) => withTotal(row, exactSum(a.map(amountOf)))),
  ],
  group: [
    (s, k) =>
      s
        .groupingKey(keyOf)
        .aggregate(p.allOf(p.toList(), p.summing(amountOf)))
        .setLocalParallelism(k)
        .flatMap(([key, [rows, amount]]) => rows.map((row) => ({ ...row, key, amount })))
        .sort(idOf),
    (a) =>
      byId(
        byKey(a).flatMap((rows) =>
          rows.map((row) => ({ ...row, key: rows[0].key, amount: exactSum(rows.map(amountOf)) })),
        ),
      ),
  ],
  distinct: [(s) => s.groupingKey(keyOf).distinct().sort(idOf), (a) => byId(byKey(a).flatMap(first))],
  keyedStateful: [
    (s) =>
      s
        .groupingKey(keyOf)
        .mapStateful(
          () => ({ seen: 0 }),
          (state, _, row) => withTotal(row, state.seen++),
        )
        .sort(idOf),
    (a) => byId(byKey(a).flatMap((rows) => rows.map(withTotal))),
  ],
  join: [
    (s) => s.hashJoin(s.groupingKey(keyOf).aggregate(p.counting()), p.joinMapEntries(keyOf), withTotal),
    (a) => a.map((row) => withTotal(row, a.filter((other) => nameOf(other.key) === nameOf(row.key)).length)),
  ],
  rebalance: [(s, k) => s.rebalance(keyOf).setLocalParallelism(k).rebalance().sort(idOf), byId],
};

/** One task reads from each cut to the next, `batch` items at a time. Equal cuts make an empty split. */
function cutUp(items, { cuts, batch }) {
  const ends = [...cuts.map((percent) => Math.round((percent * items.length) / 100)).sort(ascending), items.length];
  return p.defineSource({
    splits: () => ends.map((end, i) => [ends[i - 1] ?? 0, end]),
    create: (_, [from, to]) => items.slice(from, to),
    fillBuffer: (rest, buffer) => (rest.length > 0 ? buffer.addAll(rest.splice(0, batch)) : buffer.close()),
  });
}

/** The end of a chunk can fall inside the emoji, or inside the escape of the line break. */
const filled = ({ length, ...row }, id) => ({ ...row, id, text: `${id}😀\n`.repeat(length).slice(0, length) });
const digested = (row) => ({ ...row, text: createHash('sha1').update(row.text).digest('hex') });

async function resultOf(build, input, options) {
  const { result, errorTasks } = await runAlgorithm(p.definePipeline({ name: 'split', build })(input), options);
  expect(errorTasks).toEqual([]);
  return result;
}

describe('the answer never depends on the split', () => {
  const WHOLE = { cuts: [], batch: 1000 };
  const splits = fc.record({
    cuts: fc.array(fc.nat(100), { minLength: 1, maxLength: 9, size: 'max' }),
    batch: fc.constantFrom(1, 7, 1000),
  });
  const rowsOf = (lengths, count) =>
    fc.array(
      fc.record(
        {
          key: fc.oneof(fc.constantFrom(...MISSING), { arbitrary: fc.constantFrom(...RANKED.flat()), weight: 3 }),
          amount: fc.constantFrom(0.1, 0.2, -0.3, 1, 2 ** -53, 2 ** -110, 1e16, -1e16, 1e100, -1e100),
          length: lengths,
        },
        { noNullPrototype: true },
      ),
      { ...count, size: 'max' },
    );

  it.each([
    ['small items', 40, rowsOf(fc.nat(20), { maxLength: 60 })],
    [
      'items from empty to past 1 MB',
      4,
      rowsOf(fc.constantFrom(0, 0, 9, 2000, 200_000, 1_100_000), { minLength: 12, maxLength: 30 }),
    ],
  ])('in random pipelines over %s', async (_, numRuns, rows) => {
    const cases = fc.record({
      rows,
      steps: fc.array(fc.tuple(fc.constantFrom(...Object.keys(ROW_STEPS)), fc.integer({ min: 1, max: 6 })), {
        minLength: 1,
        maxLength: 3,
      }),
      splits: fc.tuple(splits, splits),
      failFirstAttempts: fc.boolean(),
    });
    const build = ({ rows, steps, split }) =>
      steps
        .reduce(
          (stage, [name, k]) => ROW_STEPS[name][0](stage, k),
          cutUp(
            rows.map((row, id) => [row, id]),
            split,
          ).map(([row, id]) => filled(row, id)),
        )
        .map(digested);
    const property = fc.asyncProperty(cases, async ({ rows, steps, splits, failFirstAttempts }) => {
      const expected = steps.reduce((all, [name, k]) => ROW_STEPS[name][1](all, k), rows.map(filled)).map(digested);
      for (const split of [WHOLE, ...splits])
        expect(await resultOf(build, { rows, steps, split }, { failFirstAttempts })).toEqual(expected);
    });
    await fc.assert(property, { seed: 22, numRuns, endOnFailure: true });
  });

  it('past what one task holds and buffers', async () => {
    const keys = [...MISSING, 10, 'a', 9, -1n];
    const rows = Array.from({ length: 110_000 }, (_, id) => ({ id, key: keys[(id * 5) % 8], amount: id / 10 }));
    const ids = (all) => all.map(idOf).join();
    const ranked = [-1n, 9, 10, 'a'].flatMap((key) => rows.filter((row) => row.key === key));
    const expected = [
      ids([...ranked, ...rows.filter((row) => MISSING.includes(row.key))]),
      exactSum(rows.map(amountOf)),
    ];
    // Each of a hundred lanes stays under a chunk, so only the limit on all of them together sends these on.
    const wide = (stage) =>
      stage
        .filter(({ id }) => id % 110 === 0)
        .map(({ id }) => `${id}`.padEnd(10_000))
        .rebalance()
        .setLocalParallelism(100);
    for (const cuts of [[], [3, 97], Array.from({ length: 17 }, (_, i) => i * 5)]) {
      const [[order, total, lengths]] = await resultOf(() => {
        const stage = cutUp(rows, { cuts, batch: 1000 });
        return stage
          .sort(keyOf)
          .map(idOf)
          .aggregate3(
            p.toList(),
            stage,
            p.summing(amountOf),
            wide(stage),
            p.summing((text) => text.length),
          );
      });
      expect([order.join(), total, lengths]).toEqual([...expected, 1000 * 10_000]);
    }
  });

  const onEach = (items, stages) =>
    Promise.all([1, 2, 3, 8].map((tasks) => resultOf(() => stages(p.fromItems(items).setLocalParallelism(tasks)))));
  const amounts = ['5', '3', 'n/a', '9', '1', '2'];
  const letters = ['d', 'c', null, 'b', 'a'];

  it.each([
    ['maxBy past a NaN', amounts, (s) => s.aggregate(p.maxBy(Number)), ['9']],
    ['minBy past a NaN', amounts, (s) => s.aggregate(p.minBy(Number)), ['1']],
    ['maxBy of only missing keys', ['x', 'y'], (s) => s.aggregate(p.maxBy(Number)), ['x']],
    ['a sort with a null', letters, (s) => s.sort(), ['a', 'b', 'c', 'd', null]],
    ['a descending sort with a null', letters, (s) => s.sort((a, b) => b.localeCompare(a)), ['d', 'c', 'b', 'a', null]],
    ['a key for undefined', [2, undefined, 1], (s) => s.sort((n) => n ?? 0), [undefined, 1, 2]],
    ['a comparator that gives bigints', [2n, 3n, 1n], (s) => s.sort((a, b) => a - b), [1n, 2n, 3n]],
    ['a comparator that gives booleans', [2, 3, 1], (s) => s.sort((a, b) => a > b), [1, 2, 3]],
    ['a sum that cancels', [1e100, 1, -1e100, 0.5], (s) => s.aggregate(p.summing()), [1.5]],
    ['a sum just past halfway', [1, 2 ** -53, 2 ** -110], (s) => s.aggregate(p.summing()), [1 + 2 ** -52]],
    ['a comparator that puts null first', [2, null, 1], (s) => s.sort((a, b) => (a ?? -1) - (b ?? -1)), [null, 1, 2]],
    ['a sum with an infinity', [0.1, 0.2, Infinity, 0.3], (s) => s.aggregate(p.summing()), [Infinity]],
  ])('for %s', async (_, items, stages, expected) => {
    for (const result of await onEach(items, stages)) expect(result).toEqual(expected);
  });

  it('for ties between groups', async () => {
    const words = [...'the quick brown fox jumps over a lazy dog 1'.split(' '), 1];
    const [one, ...others] = await onEach(words, (s) =>
      s
        .groupingKey((word) => word)
        .aggregate(p.counting())
        .sort(([, count]) => count),
    );
    for (const other of others) expect(other).toEqual(one);
  });

  it.each([3, 3000])('for a build that changes its input of %i items', async (length) => {
    const items = Array.from({ length }, (_, i) => i);
    const build = (input) => p.fromItems([-1]).sort().merge(p.fromItems(input.reverse()));
    expect(await resultOf(build, [...items])).toEqual([-1, ...items.toReversed()]);
  });

  it('for a result just under the limit', async () => {
    const build = () =>
      p
        .fromItems(Array(64).fill(2 ** 18 - 4))
        .setLocalParallelism(64)
        .map((length) => 'x'.repeat(length));
    expect(await resultOf(build)).toHaveLength(64);
  });
});
