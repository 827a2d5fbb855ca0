import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { counting, toFiles } from 'drey/pipeline';
import { fromSql } from 'drey/sql';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Database } from '../../../src/pipeline/sql/database.ts';
import { drey, expectRefusal } from '../../support/cli.ts';
import { folderWith } from '../../support/folder.ts';
import { itemsOf } from '../files-suite.ts';
import { mapping, refusalOf, rowsOf } from './run.ts';

const ORDERS = { 'a.csv': 'city,cents\nOslo,5\nRome,7\n', 'b.csv': 'city,cents\nOslo,1\n' };
const orders = (head = 'orders', options = {}) =>
  mapping(head, folderWith(ORDERS), 'csv', { splitBytes: 25, ...options });

describe('a mistake', () => {
  const csv = "TYPE File OPTIONS ('path' = 'x', 'format' = 'csv'";
  it.each([
    ['CREATE MAPPING t\n  TYPO File', 'line 2, column 3: syntax error: expected TYPE, but found "TYPO"'],
    ["SELECT 'a", 'line 1, column 8: syntax error: this quote is never closed'],
    ['CREATE MAPPING t TYPE IMap; FROM t', 'must be File, and not IMap'],
    [`CREATE MAPPING t ${csv}, 'golb' = '*'); FROM t`, 'Mapping "t" has no option "golb". Did you mean "glob"?'],
    [`CREATE MAPPING t ${csv}, 'recursive' = 'yes'); FROM t`, "must be 'true' or 'false'"],
    ["CREATE MAPPING t TYPE File OPTIONS ('path' = 'x', 'format' = 'xml'); FROM t", 'has no format "xml"'],
    ["CREATE MAPPING t TYPE File OPTIONS ('format' = 'csv'); FROM t", 'needs a path'],
    [`CREATE MAPPING t ${csv}); CREATE MAPPING T ${csv}); FROM t`, 'there is a mapping "T" already'],
    [`CREATE MAPPING t ${csv})`, 'the last statement must be a query'],
    ['CREATE TABLE t (a INT)', 'expected MAPPING, but found "TABLE"'],
    ['SELECT ?', 'column 8: this is parameter 1, but 0 were given'],
    [
      `CREATE MAPPING t ${csv}, 'fs.s3a.secret.key' = 'hush'); FROM t`,
      /^(?!.*hush).*"fs.s3a.secret.key".*AWS_SECRET_ACCESS_KEY/,
    ],
    [
      "FROM TABLE(CSV_FILE(path => 'x', options => MAP['fs.azure.account.key.a', 'hush']))",
      /^(?!.*hush).*AZURE_STORAGE_KEY/,
    ],
  ])('%j is refused at once', (statements, message) => {
    expect(() => fromSql(statements)).toThrow(message);
  });

  it('in the parameters is refused at once', () => {
    expect(() => fromSql('SELECT ?', [1, 2])).toThrow('has 1 parameters, but 2 were given');
    for (const bad of [undefined, {}, [1, 'a'], new Date(NaN)])
      expect(() => fromSql('SELECT ?', [bad as any])).toThrow('Parameter 1');
  });

  it.each([
    ["SELECT 'é😀', ? FORM orders", 'line 2, column 22: syntax error at or near "orders"'],
    ["SELECT 'é😀', ?,\n  cty FROM orders", 'line 3, column 3: Referenced column "cty" not found'],
    ['SELECT ? FROM order_s', 'line 2, column 15: there is no mapping "order_s". Did you mean "orders"?'],
    ['SELEC ?; SELECT 1', 'line 2, column 1: syntax error'],
    ['SELECT list((city, ?)) FROM orders', 'Write {a: a, b: b}'],
    ['DROP MAPPING orders; SELECT ? FROM orders', 'there is no mapping "orders"'],
    ['SELECT sum(city::INT + ?) FROM orders', /^SQL: Could not convert string '\w+' to INT32/],
    ["SELECT if(range = 900000, error('Late.'), ?) FROM range(1000000)", 'Late.'],
  ])('%j is named, with its place', async (query, message) => {
    expect(await refusalOf(orders() + query, [1])).toMatch(message);
  });

  it('in the columns is named', async () => {
    expect(await refusalOf(`${orders('t (citty VARCHAR)')} FROM t`)).toMatch(
      'a.csv has no column "citty". Did you mean "city"?',
    );
    expect(await refusalOf(`${orders('t (city STRONG)')} FROM t`)).toMatch(
      'column 19: the column "city" has an unknown type, STRONG',
    );
    expect(await refusalOf(`${orders('t', { glob: '*.tsv' })} FROM t`)).toMatch('No file in');
    expect(await refusalOf(`${orders('t', { glob: '*.tsv', ignoreFileNotFound: true })} SELECT city FROM t`)).toMatch(
      'declare its columns',
    );
  });
});

describe('a query', () => {
  it('reads only its mappings, writes no file and loads no extension', async () => {
    const folder = folderWith(ORDERS);
    const path = join(folder, 'a.csv');
    for (const query of [
      `FROM '${path}'`,
      `FROM read_csv('${path}')`,
      `SELECT (FROM glob('${folder}/*'))`,
      "FROM query('SELECT 1')",
      'FROM duckdb_tables',
      'WITH pg_settings AS (SELECT 1) FROM pg_catalog.pg_settings',
      'FROM (WITH duckdb_tables AS (SELECT 1) SELECT 1), duckdb_tables',
    ])
      expect(await refusalOf(query)).toMatch(/only its mappings|no mapping/);
    for (const query of [
      `COPY (SELECT 1) TO '${folder}/c'`,
      `ATTACH '${folder}/d'`,
      'LOAD httpfs',
      'SET threads = 9; SELECT 1',
    ])
      expect(await refusalOf(query)).toMatch('a query that only reads');
    // Behind those checks, DuckDB itself refuses.
    const database = await Database.open([], new AbortController().signal);
    onTestFinished(() => database.close());
    for (const query of [
      `FROM '${path}'`,
      `COPY (SELECT 1) TO '${folder}/c'`,
      'LOAD httpfs',
      'SET enable_external_access = true',
    ])
      await expect(database.run(query)).rejects.toThrow(/disabled|locked/);
    expect(readdirSync(folder)).toEqual(Object.keys(ORDERS));
  });

  it('keeps parameters as values', async () => {
    const values = [
      "x'; DROP MAPPING orders; -- $drey_2 ?",
      2 ** 40,
      1e300,
      -(2n ** 100n),
      true,
      null,
      new Date(-1),
      Buffer.from([255]),
      [1, 2.5, null],
      [],
    ];
    const [row] = await rowsOf(
      `SELECT ${values.map(() => '?').join()} /* ? /* ; */ ' */, '?;', $$?$$ AS "$drey" -- ?`,
      values,
    );
    expect(Object.values(row)).toEqual([...values, '?;', '?']);
    const query =
      'SELECT city, sum(cents * $3) AS n FROM TABLE(CSV_FILE($2, glob => $4)) o WHERE o.city IN $1 GROUP BY 1 HAVING n > $3';
    expect(await rowsOf(query, [['Oslo', "'"], folderWith(ORDERS), 2, '*.csv'])).toEqual([{ city: 'Oslo', n: 12 }]);
  });

  it('gives exact numbers and plain values, through its parts too', async () => {
    const values = {
      '9007199254740992::BIGINT + cents': 9007199254740999n,
      '(2 ** 100)::HUGEINT + cents': 2n ** 100n + 7n,
      '(cents + 584.63)::DECIMAL(38,18)': 591.63,
      '0.123456789012345678901 * cents': '0.864197523086419752307',
      'to_microseconds(cents)': { months: 0, days: 0, milliseconds: 0.007 },
      "[{'n': cents::HUGEINT, 's': 'a, ''b'' NULL'}]": [{ n: 7, s: "a, 'b' NULL" }],
      "MAP {city: '[1]'::JSON}": { Rome: [1] },
      "DATE '2024-01-01' + cents::INT": new Date('2024-01-08'),
      'make_time(cents, 0, 0)': '07:00:00',
      "if(cents > 0, 'infinity'::DATE, NULL)": 'infinity',
    };
    const [row] = await rowsOf(
      `${orders()} SELECT ${Object.keys(values)
        .map((sql) => `max(${sql})`)
        .join()} FROM orders WHERE cents = 7`,
    );
    expect(Object.values(row)).toEqual(Object.values(values));
  });

  it('names its columns as DuckDB does, and apart', async () => {
    const [row] = await rowsOf(`${orders()} SELECT count(*), sum(cents), 1 AS a, 2 AS a, 3 AS __proto__ FROM orders`);
    expect(Object.entries(row)).toEqual([
      ['count_star()', 3],
      ['sum(cents)', 13],
      ['a', 1],
      ['a_2', 2],
      ['__proto__', 3],
    ]);
  });

  it('feeds the stages and sinks after it', async () => {
    const [mapped, folder] = [orders(), folderWith()];
    const [scan, total] = [
      () => fromSql(`${mapped} FROM orders`),
      () => fromSql(`${mapped} SELECT sum(cents) FROM orders`),
    ];
    expect(await itemsOf(() => scan().merge(total()).aggregate(counting()))).toEqual([4]);
    expect(await itemsOf(() => scan().writeTo(toFiles(folder, { format: 'csv' })))).toEqual({ written: 3 });
    expect(readdirSync(folder)).toHaveLength(2);
  });
});

describe('drey sql', () => {
  it('prints a table, with text kept as text', async () => {
    const query = `${orders()} SELECT city || chr(27) AS city, sum(cents) AS "2024", NULL AS n FROM orders GROUP BY 1 ORDER BY 1`;
    expect(await drey(['sql', query], { env: { DREY_HAZELCAST: '127.0.0.1:1' } })).toMatchObject({
      code: 0,
      stdout: 'city        2024  n\nOslo\\u001b  6     NULL\nRome\\u001b  7     NULL\n',
    });
  });

  it('prints JSON Lines, of any size, for the statements of a file', async () => {
    const statements =
      "\ufeff-- Wide.\r\nSELECT range + 9007199254740993 AS n, DATE '2024-01-01' AS d, repeat('x', 9000) AS s FROM range(2000);";
    const { code, stdout } = await drey([
      'sql',
      `@${folderWith({ q: Buffer.from(statements, 'utf16le') })}/q`,
      '--json',
    ]);
    expect({ code, lines: stdout.split('\n').length }).toEqual({ code: 0, lines: 2001 });
    expect(stdout.slice(0, 60)).toBe('{"n":9007199254740993,"d":"2024-01-01T00:00:00.000Z","s":"xx');
  });

  it('says what is wrong, with no stack', async () => {
    expectRefusal(await drey(['sql', 'CREATE MAPPING']), 2, /^SQL, line 1, column 15: syntax error/);
    const { code, stderr } = await drey(['sql', 'FROM nowhere']);
    expect({ code, last: stderr.trim().split('\n').at(-1) }).toEqual({
      code: 1,
      last: expect.stringContaining('no mapping "nowhere"'),
    });
  });
});
