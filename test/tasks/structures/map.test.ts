import hazelcast from 'hazelcast-client';
import { expect, test } from 'vitest';
import { Predicates, type MapQuery } from '../../../src/index.ts';
import { readPredicate } from '../../../src/tasks/structures/predicates.ts';
import { audit, crowd, listen, query, recompute, writes } from '../../fixtures/apps/structures-map.ts';
import { describeOnBothGrids } from '../../support/engine.ts';

function queriesOf(p: typeof Predicates): [MapQuery, string][] {
  return [
    [p.equal('s', '1e+21'), 'c'],
    [p.notEqual('n', 2), 'acd'],
    [p.greaterThan('n', 2), 'cd'],
    [p.greaterEqual('n', 2), 'bcd'],
    [p.lessThan('n', 2), 'a'],
    [p.lessEqual('n', 2), 'ab'],
    [p.between('n', 1, 1e20), 'bc'],
    [p.inPredicate('n', 1e-7, 1e21), 'ad'],
    [p.or(p.like('s', 'b%'), p.and(p.not(p.equal('n', 1e19)), p.like('s', '%1e%'))), 'ab'],
    [p.sql("n>=2 AND NOT (n BETWEEN 3 and 1e20) or s like 'say%'"), 'abd'],
    [p.sql("n NOT IN (2, 1e-7) AND s <> '1e+21' AND missing IS NULL"), 'd'],
  ];
}

test("hazelcast-client's predicates read as ours, and the rest are refused", () => {
  const theirs = queriesOf(hazelcast.Predicates as never).map(([predicate]) => readPredicate(predicate));
  expect(theirs).toEqual(queriesOf(Predicates).map(([predicate]) => predicate));
  const regex: MapQuery = hazelcast.Predicates.regex('s', 'a+');
  for (const wrong of [regex, null, Predicates.equal('a[0]', 1), Predicates.lessThan('n', new Date() as never)]) {
    expect(() => readPredicate(wrong)).toThrow(expect.objectContaining({ code: 'INVALID_ARGUMENT' }));
  }
});

test('a where clause reads as Hazelcast reads it', () => {
  const { sql, and, or, not, equal, like } = Predicates;
  expect(sql("active and a.b == 'it''s' OR name = Joe AND x not like '5_'")).toEqual(
    or(and(equal('active', true), equal('a.b', "it's")), and(equal('name', 'Joe'), not(like('x', '5_')))),
  );
  expect(sql("a = 'AND' and b = -1.5 and c = FALSE")).toEqual(
    and(equal('a', 'AND'), equal('b', -1.5), equal('c', false)),
  );
});

test.for([
  ['', 'position 1: expected an attribute, and found the end'],
  ['age > AND x', 'position 7: expected a value, and found "AND x"'],
  ['(a = 1', 'position 7: expected ")"'],
  ["a = 'open", 'position 5: expected a string that is closed'],
  ['a = "b"', 'position 5: expected a name, an operator or a value, with strings in single quotes'],
  ['a BETWEEN 1 OR 2', 'position 13: expected AND'],
  ['a < null', 'position 5: expected a string or a number'],
  ['a = 1 b', 'position 7: expected an operator, AND, OR or the end'],
  ['('.repeat(1e5), 'levels of nesting'],
])('a syntax error names its place: %#', ([text, message]) => {
  expect(() => Predicates.sql(text)).toThrow(message);
});

describeOnBothGrids('structures-map.ts', (solve) => {
  test('conditional writes compare by value', async () => {
    const { result } = await solve(writes());
    expect(result).toEqual([[3, 3, null], [true, false], [false, true], [false, true, true], [['c', 5]]]);
  });

  test('queries find numbers of any size', async () => {
    const queries = queriesOf(Predicates);
    const { result } = await solve(query([...queries.map(([predicate]) => predicate), Predicates.equal('n', 'many')]));
    expect(result).toEqual({
      values: [{ n: 1e-7, s: 'say "1e-7\\' }],
      found: [...queries.map(([, keys]) => keys), 'INVALID_ARGUMENT'],
    });
  });

  test('entries and cached values expire, and listeners hear changes though one throws', async () => {
    const [listened, recomputed] = await Promise.all([solve(listen()), solve(recompute())]);
    expect(listened.result).toEqual({
      heard: [
        ['added', 1, 'a', null],
        ['updated', 1, 'b', 'a'],
        ['removed', 1, null, 'b'],
      ],
      removed: true,
      expired: 2,
    });
    expect(recomputed.result).toEqual([1, 1, 3]);
  });

  test.for([{ value: null }, { value: undefined }])(
    'a cache computes $value once for three algorithms',
    async ({ value }) => {
      const cache = String(value);
      const states = await Promise.all([1, 2, 3].map(() => solve(crowd({ cache, value }))));
      expect(states.flatMap(({ result }) => result)).toEqual(Array.from({ length: 18 }, () => value));
      expect((await solve(audit(cache))).result).toEqual({ computed: 1, hits: 17, misses: 1 });
    },
  );

  test.for(['throws', 'is killed'] as const)(
    'a cache goes on when the computing task %s',
    { timeout: 30_000 },
    async (first) => {
      expect((await solve(crowd({ cache: first, value: 7, first }))).result).toEqual([7, 7, 7, 7, 7, 7]);
      expect((await solve(audit(first))).result).toMatchObject({ computed: 2 });
    },
  );
});
