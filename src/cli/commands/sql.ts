import { createReadStream } from 'node:fs';
import { mkdtemp, readdir, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import type { Command } from 'commander';
import type { Service } from '../../engine/service/service.ts';
import type { SqlInput } from '../../hosts/local/sql-app.ts';
import { stringifyExact } from '../../pipeline/sql/exact-json.ts';
import { readText, readTextFile } from '../../platform/text-file.ts';
import { decodeValue } from '../../tasks/values/codec.ts';
import { readConfig, withService } from '../connection.ts';
import { exitCodeOfState } from '../exit-code.ts';
import { type JsonOption, jsonOption, wholeNumber } from '../options.ts';
import { inline, printNote, printResults, table } from '../output.ts';
import { follow } from '../progress.ts';
import { describeCount, describeTime } from '../report.ts';
import { listenForStop } from '../signals.ts';

type SqlOptions = JsonOption & { config?: string; workers?: number };
type Row = [name: string, value: unknown][];

// Through dist/, so that it is the built file even when this one runs from src/.
const APP = new URL('../../../dist/hosts/local/sql-app.js', import.meta.url);
const SQL_FILE = { bytesMax: 4 * 2 ** 20, code: 'INVALID_ARGUMENT' } as const;
/** A table's widths are those of this many rows, after which its headings come again. */
const PAGE_ROWS = 10_000;

export function addSql(program: Command): void {
  program
    .command('sql')
    .description('run a query over files, embedded, and print its rows')
    .argument('<STATEMENTS|@FILE>', 'mappings and then a query; @- reads them from stdin')
    .option('--workers <N>', 'how many tasks run at once (or DREY_WORKERS)', wholeNumber(1))
    .addOption(jsonOption('print the rows as JSON Lines'))
    .action(sql);
}

async function sql(given: string, options: SqlOptions): Promise<void> {
  const statements = await readStatements(given);
  // What is wrong on its face needs no workers.
  (await import('../../pipeline/sql/statements.ts')).readScript(statements, []);
  const config = await readConfig(options);
  const stop = listenForStop();
  const folder = await mkdtemp(join(tmpdir(), 'drey-rows-'));
  async function solve(service: Service): Promise<void> {
    const input: SqlInput = { statements, folder };
    const state = await follow(service, (await service.start({ task: 'sql', input })).state, stop);
    process.exitCode = exitCodeOfState(state);
    if (state.status !== 'COMPLETED') return printNote(state.errorTasks[0]?.message ?? state.status);
    const { written } = state.result as { written: number };
    await printResults((options.json ? jsonLinesOf : pagesOf)(rowsIn(folder, stop)));
    printNote(`${describeCount(written)} row${written === 1 ? '' : 's'} in ${describeTime(state)}`);
  }
  try {
    const embedded = { ...config, hazelcast: undefined, given: { ...config.given, url: undefined } };
    await withService({ app: fileURLToPath(APP) }, embedded, solve, stop);
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

async function readStatements(given: string): Promise<string> {
  if (given === '@-') return readText(process.stdin, 'stdin', SQL_FILE);
  return given.startsWith('@') ? readTextFile(given.slice(1), SQL_FILE) : given;
}

async function* rowsIn(folder: string, stop: AbortSignal): AsyncGenerator<Row> {
  for (const name of (await readdir(folder)).sort()) {
    for await (const line of createInterface({ input: createReadStream(join(folder, name)) })) {
      stop.throwIfAborted();
      yield decodeValue(line) as Row;
    }
  }
}

/** For any reader of JSON: times as ISO 8601, bytes in Base64, and integers with all their digits. */
function jsonOf(value: unknown): string {
  return stringifyExact(value, (leaf) =>
    JSON.stringify(
      leaf instanceof Uint8Array
        ? Buffer.from(leaf).toString('base64')
        : leaf instanceof Date
          ? leaf
          : String(leaf as number),
    ),
  );
}

async function* jsonLinesOf(rows: AsyncIterable<Row>): AsyncGenerator<string> {
  for await (const row of rows)
    yield `{${row.map(([name, value]) => `${JSON.stringify(name)}:${jsonOf(value)}`).join()}}`;
}

function cellOf(value: unknown): string {
  if (value === null) return 'NULL';
  if (value instanceof Date) return value.toISOString().replace(/T00:00:00\.000Z$/, '');
  return inline(typeof value === 'object' ? jsonOf(value) : String(value as string));
}

async function* pagesOf(rows: AsyncIterable<Row>): AsyncGenerator<string> {
  const page: Row[] = [];
  const flush = (): string =>
    table(
      page[0]!.map(([name], i) => [inline(name), (row: Row): string => cellOf(row[i]![1])]),
      page.splice(0),
    );
  for await (const row of rows) if (page.push(row) === PAGE_ROWS) yield flush();
  if (page.length > 0) yield flush();
}
