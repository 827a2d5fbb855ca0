import assert from 'node:assert/strict';
import { appendFileSync, createReadStream, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parse } from 'csv-parse';
import { openDrey } from '../engines/drey.mjs';
import { loadApp } from '../load-app.mjs';
import { compare, secondsOf } from '../measure.mjs';

const APP = fileURLToPath(new URL('../pipeline-tasks.ts', import.meta.url));

/** Orders in 1,000 cities. One note in ten is quoted, and holds a comma and a line end. Returns the totals. */
function writeOrders(path, megabytes) {
  const totals = new Map();
  writeFileSync(path, 'id,city,product,cents,note\n');
  for (let id = 0, bytes = 0; bytes < megabytes * 1e6;) {
    let text = '';
    for (const end = id + 10_000; id < end; id++) {
      const [city, cents] = [`city-${(id * 7919) % 1000}`, (id * 31) % 10_000];
      const note = id % 10 === 0 ? '"leave it at the door,\nand ring ""twice"""' : 'nothing to add to this order';
      text += `${id},${city},product-${id % 5003},${cents},${note}\n`;
      add(totals, city, cents);
    }
    appendFileSync(path, text);
    bytes += text.length;
  }
  return totals;
}

function add(totals, city, cents) {
  const total = totals.get(city) ?? totals.set(city, [0, 0]).get(city);
  total[0]++;
  total[1] += cents;
}

/** Rows as arrays and by event, which is the parser's quickest way. */
function streamThroughCsvParse(path) {
  const totals = new Map();
  return new Promise((resolve, reject) => {
    createReadStream(path)
      .pipe(parse({ from_line: 2 }))
      .on('data', (row) => add(totals, row[1], Number(row[3])))
      .on('end', () => resolve(totals))
      .on('error', reject);
  });
}

async function queryDuckDb(path) {
  const { DuckDBInstance } = await import('@duckdb/node-api');
  const offline = { autoinstall_known_extensions: 'false', autoload_known_extensions: 'false' };
  const connection = await (await DuckDBInstance.create(':memory:', offline)).connect();
  const query = `select city, count(*), sum(cents) from read_csv($path, quote = '"', escape = '"') group by city`;
  const rows = (await connection.runAndReadAll(query, { path })).getRows();
  return rows.map(([city, count, cents]) => [city, [Number(count), Number(cents)]]);
}

/** Seconds for a group-by over 500 MB of CSV, and the memory of a new worker that reads 50 MB or all of it. */
export async function pipeline(context) {
  const tasks = await loadApp(APP);
  const folder = mkdtempSync(join(tmpdir(), 'drey-orders-'));
  const [small, large] = [join(folder, 'small.csv'), join(folder, 'large.csv')];
  writeOrders(small, 50);
  const expected = writeOrders(large, 500);
  const timed = (run) => () => secondsOf(async () => assert.deepEqual(new Map(await run(large)), expected));

  const drey = await openDrey(context, 2, APP);
  const trials = {
    Drey: (path) => drey.solve(tasks.groupBy(path)),
    'Drey SQL': (path) => drey.solve(tasks.sqlGroupBy(path)),
    'csv-parse': streamThroughCsvParse,
    DuckDB: queryDuckDb,
  };
  const seconds = await compare(
    Object.fromEntries(Object.entries(trials).map(([name, run]) => [name, timed(run)])),
    context.rounds,
  );
  await drey.close();

  const workerMb = { groupBy: {}, sqlGroupBy: {} };
  for (const [task, figures] of Object.entries(workerMb)) {
    for (const [name, path] of Object.entries({ small, large })) {
      const alone = await openDrey(context, 1, APP);
      await alone.solve(tasks[task](path));
      figures[name] = await alone.solve(tasks.peakMb());
      await alone.close();
    }
  }
  rmSync(folder, { recursive: true });
  const checks = [
    { name: 'group-by, times csv-parse in one process', value: seconds['csv-parse'] / seconds.Drey, min: 1.5 },
    { name: 'SQL group-by, time against DuckDB alone', value: seconds['Drey SQL'] / seconds.DuckDB, max: 2 },
    ...Object.entries(workerMb).map(([task, mb]) => ({
      name: `${task}: worker's memory, 500 MB against 50`,
      value: mb.large / mb.small,
      max: 1.3,
    })),
  ];
  return { figures: { seconds, workerMb }, checks };
}
