import { expect, it } from 'vitest';
import { Database } from '../../../src/pipeline/sql/database.ts';
import { planOf } from '../../../src/pipeline/sql/plan.ts';
import { readScript } from '../../../src/pipeline/sql/statements.ts';
import { folderWith } from '../../support/folder.ts';
import { mapping } from './run.ts';

async function plan(query) {
  const folder = folderWith({ 'a.csv': 'id,city,cents,day\n1,Oslo,5,2024-01-01\n' });
  const parameters = query.includes('?') ? [3] : [];
  const script = readScript(mapping('t', folder, 'csv') + mapping('u', folder, 'csv') + query, parameters);
  const database = await Database.open(parameters, new AbortController().signal);
  try {
    return (await planOf(database, script)).plan;
  } finally {
    database.close();
  }
}

/** What each split does for each part. */
function stepsOf({ cut }) {
  const steps = (query) =>
    [/WHERE (?!true)/, /GROUP BY/, /LIMIT/].flatMap((step) => step.exec(query)?.[0].trim() ?? []);
  return cut ? cut.parts.map(({ query }) => steps(query).join(' ') || 'all rows').sort() : 'no final part';
}

it.each([
  ['SELECT *, upper(city) FROM t WHERE cents > ?', 'no final part'],
  [
    'SELECT city, sum(cents) AS cents, avg(cents), count(*) FROM t WHERE cents > 1e3 GROUP BY city ORDER BY cents',
    ['WHERE GROUP BY'],
  ],
  ["SELECT date_trunc('month', day), count(DISTINCT city) FROM t GROUP BY ALL HAVING max(id) > ?", ['GROUP BY']],
  ['SELECT city, sum(cents) / (SELECT sum(cents) FROM t) FROM t GROUP BY CUBE (city)', ['GROUP BY', 'GROUP BY']],
  [
    "SELECT DISTINCT split_part(city, ' ', 1) FROM t WHERE day > DATE '2020-01-01' + INTERVAL 1 DAY AND true",
    ['WHERE GROUP BY'],
  ],
  ['SELECT * FROM t ORDER BY cents DESC LIMIT ? OFFSET 2', ['LIMIT']],
  ['SELECT count(*) FROM t JOIN u USING (id) WHERE t.cents > 1 AND u.city IN (1.5, NULL)', ['WHERE', 'WHERE']],
  ['SELECT count(*) FROM t LEFT JOIN u USING (id) WHERE t.cents > 1 AND u.city IS NULL', ['WHERE', 'all rows']],
  ["SELECT median(cents) FROM t WHERE city LIKE 'O%'", ['WHERE']],
  ['SELECT count(*) FROM t WHERE random() < 0.5', ['all rows']],
  ["SELECT count(*) FROM t WHERE day > ago('1 day')", ['all rows']],
  ['SELECT geomean(cents) FROM t', ['all rows']],
  ['SELECT count(*) FROM t GROUP BY city COLLATE nocase', ['all rows']],
  ['SELECT city, (SELECT sum(t.cents)) FROM t GROUP BY city', ['all rows']],
  ['SELECT count(*) FROM t WHERE id > 0 USING SAMPLE 5', ['all rows']],
  ['SELECT id, row_number() OVER () FROM t LIMIT 5', ['all rows']],
])('%s', async (query, steps) => {
  expect(stepsOf((await plan(query)) as any)).toEqual(steps);
});

it.each([
  ['SELECT count(*) FROM t', []],
  ['SELECT * FROM (SELECT CITY.upper() FROM t ORDER BY ALL) WHERE EXISTS (FROM range(3))', ['city']],
  ['SELECT 1 FROM t JOIN t AS b USING (day) WHERE b.id > 0', ['id', 'day']],
  ...[
    '* FROM t',
    'r FROM t AS r',
    '#2 FROM t',
    "COLUMNS('c.*') FROM t",
    '1 FROM t NATURAL JOIN u',
    'b FROM t AS r(a, b)',
  ].map((query): [string, string[]] => [`SELECT ${query}`, ['id', 'city', 'cents', 'day']]),
])('%s reads %j', async (query, names) => {
  expect((await plan(query)).scans.get('t')!.columns.map(({ name }) => name)).toEqual(names);
});
