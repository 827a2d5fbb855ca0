import { join } from 'node:path';
import { parquetWriteBuffer } from 'hyparquet-writer';
import { expect, it } from 'vitest';
import { Random } from '../../../sim/world/random.ts';
import { folderWith } from '../../support/folder.ts';
import { avroFile } from './avro-file.ts';
import { duck } from '../duckdb.ts';
import { mapping, rowsOf } from './run.ts';

const [FROM, COUNT] = (process.env.DREY_TEST_SQL_SEEDS ?? '1,60').split(',').map(Number);
const COLUMNS = 'id INT, k INT, s VARCHAR, x BIGINT, d DECIMAL(10,2), f DOUBLE';

function rowsFor(random) {
  const maybe = (value) => (random.chance(0.2) ? null : value);
  return Array.from({ length: random.pick([0, 1, 12, 40, 40]) }, (_, id) => ({
    id,
    k: maybe(random.integer(0, 4)),
    s: maybe(random.pick(['a', 'B', 'b', 'c, "d"', 'two\nlines', 'é'])),
    x: maybe(random.integer(-50, 50)),
    d: maybe((random.integer(-9999, 9999) / 100).toFixed(2)),
    // Quarters add exactly in any order.
    f: maybe(random.integer(-400, 400) / 4),
  }));
}

const TYPES = { id: 'int', k: 'int', s: 'string', x: 'long', d: 'string', f: 'double' };
const WRITERS = {
  csv: (rows) => {
    const cell = (value) => (value === null ? '' : /[",\n]/.test(value) ? `"${value.replaceAll('"', '""')}"` : value);
    return [Object.keys(TYPES), ...rows.map(Object.values)].map((row) => `${row.map(cell).join()}\n`).join('');
  },
  'json-flat': (rows) => rows.map((row) => `${JSON.stringify(row)}\n`).join(''),
  avro: (rows) =>
    avroFile(
      Object.entries(TYPES).map(([name, type]) => ({ name, type: ['null', type] })),
      rows,
      5,
    ),
  parquet: (rows) => {
    const stored = { int: 'INT32', long: 'INT32', string: 'STRING', double: 'DOUBLE' };
    const columnData = Object.entries(TYPES).map(([name, type]) => ({
      name,
      type: stored[type],
      data: rows.map((row) => row[name]),
    }));
    return new Uint8Array(parquetWriteBuffer({ columnData, rowGroupSize: 7 }));
  },
};

async function tableFor(random, name) {
  const [rows, format, files] = [rowsFor(random), random.pick(Object.keys(WRITERS)), {}];
  const cuts = [
    0,
    ...Array.from({ length: random.pick([0, 2]) }, () => random.integer(0, rows.length)).sort((a, b) => a - b),
  ];
  if (rows.length > 0 || random.chance(0.5))
    for (const [i, from] of cuts.entries())
      files[`${name}/${i}`] = await WRITERS[format](rows.slice(from, cuts[i + 1]));
  const literal = (value) => (typeof value === 'string' ? `'${value}'` : String(value));
  await duck(`CREATE OR REPLACE TABLE ${name} (${COLUMNS})`);
  if (rows.length > 0)
    await duck(`INSERT INTO ${name} VALUES ${rows.map((row) => `(${Object.values(row).map(literal).join()})`).join()}`);
  const options = { ignoreFileNotFound: true, splitBytes: random.pick([1, 1, 100]) * (format === 'csv' ? 300 : 800) };
  return mapping(`${name} (${COLUMNS})`, join(folderWith(files), name), format, options);
}

/** A query whose rows are certain, though their order may not be. */
function queryFor(random) {
  const pick = (...choices) => {
    const choice = random.pick(choices);
    return typeof choice === 'function' ? choice() : choice;
  };
  const some = (make, max = 3) => Array.from({ length: 1 + random.integer(0, max - 1) }, make);
  const number = (t = '') =>
    pick(`${t}x`, `${t}d`, `${t}f`, `${t}k`, `${t}x * ${t}k`, `coalesce(${t}x, 0) + 1`, `nullif(${t}k, 2)`);
  const key = (t = '') =>
    pick(`${t}k`, `${t}s`, `${t}x % 3`, `upper(${t}s)`, `${t}d > 0`, `CASE WHEN ${t}f < 0 THEN 'low' END`);
  const test = (t = '') =>
    pick(
      () => `${number(t)} ${pick('>', '<=', '<>')} ${pick('0', '2', '1e1', '-7.5')}`,
      () => `${key(t)} IS ${pick('', 'NOT')} NULL`,
      `${t}s IN ('a', 'b')`,
      `${t}id < 0`,
      `${t}k ${pick('IN', 'NOT IN')} (SELECT k FROM u WHERE x > 20)`,
      `${t}x > (SELECT avg(x) FROM t)`,
      `${pick('', 'NOT')} EXISTS (SELECT 1 FROM u AS i WHERE i.k = ${t || 't.'}k AND i.x > 0)`,
      () => `(${test(t)} OR ${test(t)})`,
    );
  const where = (...tables) =>
    pick('', () => `WHERE ${some(() => test(pick(...tables, ...(tables.length ? [] : ['']))), 2).join(' AND ')}`);
  const aggregate = (t = '') =>
    pick(
      'count(*)',
      () => `${pick('sum', 'avg', 'min', 'max', 'count')}(${number(t)})`,
      () => `${pick('sum', 'avg', 'count')}(${number(t)}) FILTER (${t}k > 1)`,
      () => `${pick('count', 'sum', 'avg')}(DISTINCT ${number(t)})`,
      () =>
        pick(`max(${t}s)`, `bool_or(${t}x > 0)`, `bit_xor(${t}x)`, `count_if(${t}f > 0)`, `sum(${t}x) - count(${t}s)`),
      () => pick(`median(${t}x)`, `string_agg(${t}s, '|' ORDER BY ${t}id)`, `min(${t}s COLLATE nocase) IS NULL`),
    );
  const named = (items) => items.map((item, i) => `${item} AS c${i}`).join(', ');
  const limit = () => pick('', 'LIMIT 3', 'LIMIT 2 OFFSET 2', 'LIMIT 0');
  const direction = () => pick('', 'DESC', 'NULLS FIRST', 'DESC NULLS FIRST');
  const grouped = (table = 't') => {
    const keys = [...new Set(some(() => key(), 2))];
    const by = pick(
      keys.join(),
      'ALL',
      keys.map((_, i) => i + 1).join(),
      keys.map((_, i) => `c${i}`).join(),
      `ROLLUP (${keys.join()})`,
    );
    const having = pick('', '', () => `HAVING ${aggregate()} IS NOT NULL`, 'HAVING count(*) > 1');
    return `SELECT ${named([...keys, ...some(() => aggregate())])} FROM ${table} ${table === 't' ? where() : ''} GROUP BY ${by} ${having}`;
  };
  const joined = () =>
    `t ${pick('', 'LEFT', 'RIGHT', 'FULL')} JOIN u ${pick('ON t.k = u.k', 'USING (k)', 'ON t.s = u.s AND u.x > 0')}`;
  return pick(
    () => `SELECT ${pick('*', () => named(some(() => pick(number, key))))} FROM t ${where()}`,
    () => `SELECT ${named(some(() => aggregate()))} FROM t ${where()}`,
    grouped,
    grouped,
    () => `${grouped()} ORDER BY ALL ${limit()}`,
    () =>
      `SELECT k, sum(x) AS x, rank() OVER (ORDER BY sum(d)) AS c FROM t ${where()} GROUP BY k ORDER BY x ${direction()}, k ${limit()}`,
    () =>
      `SELECT DISTINCT ${named(some(() => key(), 2))} FROM t ${where()} ${pick('', () => `ORDER BY ALL ${limit()}`)}`,
    () => `SELECT DISTINCT ON (k) k, id FROM t ${where()} ORDER BY k, x ${direction()}, id`,
    () =>
      `SELECT -x AS x, id, s FROM t ${where()} ORDER BY ${pick('x', '1', 't.x', 'x + 0', 'f', 'upper(s)')} ${direction()}, id ${limit()}`,
    () => `SELECT t.id AS a, u.id AS b, ${number('u.')} AS c FROM ${joined()} ${where('t.', 'u.')}`,
    () => `SELECT ${named([key('u.'), aggregate('t.')])} FROM ${joined()} ${where('t.', 'u.')} GROUP BY 1`,
    () => `SELECT id FROM t ${pick('SEMI', 'ANTI')} JOIN u ON t.k = u.k ${where('t.')}`,
    () =>
      `SELECT id, ${pick('sum(x)', 'row_number()', 'lag(s)')} OVER (PARTITION BY ${key()} ORDER BY id) AS c FROM t ${where()} ${pick('', 'QUALIFY c IS NOT NULL', 'ORDER BY id DESC LIMIT 3')}`,
    () => `WITH g AS (${grouped()}) SELECT count(*) AS n, count(c0) AS m, max(c1) AS c FROM g`,
    () => `WITH t AS (SELECT * FROM t WHERE id % 2 = 0) ${grouped()}`,
    () => grouped(`(SELECT * FROM t ${where()} ORDER BY id DESC LIMIT 9)`),
    () =>
      `SELECT k FROM t ${where()} ${pick('UNION', 'UNION ALL', 'EXCEPT', 'INTERSECT ALL')} SELECT count(*) FROM u GROUP BY s`,
    () => `SELECT id, (SELECT ${aggregate('u.')} FROM u WHERE u.k = t.k) AS c FROM t ${where()}`,
  );
}

it.for(Array.from({ length: COUNT }, (_, i) => FROM + i))("seed %i gives DuckDB's answer", async (seed) => {
  const random = new Random(seed);
  const mappings = (await tableFor(random, 't')) + (await tableFor(random, 'u'));
  const query = queryFor(random);
  const plain = (value) => (typeof value === 'bigint' ? Number(value) : value === 0 ? 0 : value);
  const linesOf = (rows) => {
    const lines = rows.map((row) => JSON.stringify(row, (_, value) => plain(value)));
    return /ORDER BY [^)]*$|ORDER BY upper/.test(query) ? lines : lines.sort();
  };
  const rows = await rowsOf(mappings + query, [], { failFirstAttempts: seed % 4 === 0 });
  expect(linesOf(rows), query).toEqual(linesOf(await duck(query)));
});

it.each([
  'SELECT DISTINCT 100 - id AS id FROM t ORDER BY -id LIMIT 2',
  'SELECT (SELECT DISTINCT id * 10 FROM t ORDER BY id DESC LIMIT 1) AS n FROM t WHERE id = 1',
  'SELECT sum(id) AS k, k + 0 AS z FROM t GROUP BY k + 0 HAVING k + 0 > 1 ORDER BY z',
  'SELECT k, sum(id) AS id FROM t GROUP BY k HAVING id > 20 ORDER BY -k',
  'SELECT DISTINCT union_tag(u) AS n FROM (SELECT DISTINCT k::UNION(n BIGINT, z VARCHAR) AS u FROM t)',
  'SELECT count(*) AS "$p1" FROM t WHERE id < 1e400',
])("%s gives DuckDB's answer", async (query) => {
  const folder = folderWith();
  await duck(
    `CREATE OR REPLACE TABLE t AS SELECT range AS id, range % 3 AS k FROM range(12); COPY t TO '${folder}/a.csv'`,
  );
  const expected = JSON.stringify(await duck(query), (_, value) => (typeof value === 'bigint' ? Number(value) : value));
  expect(await rowsOf(mapping('t', folder, 'csv', { splitBytes: 20 }) + query)).toEqual(JSON.parse(expected));
});
