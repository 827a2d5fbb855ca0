import { createReadStream } from 'node:fs';
import { mkdtemp, readdir, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import type { Command } from 'commander';
import type { Service } from '../../engine/service/service.ts';
import { readText, readTextFile } from '../../platform/text-file.ts';
import { readConfig, withService } from '../connection.ts';
import { exitCodeOfState } from '../exit-code.ts';
import { type JsonOption, jsonOption, wholeNumber } from '../options.ts';
import { inline, printNote, printResults, table } from '../output.ts';
import { follow } from '../progress.ts';
import { describeCount, describeTime } from '../report.ts';
import { listenForStop } from '../signals.ts';
import type { SqlInput } from '../sql-app.ts';

type SqlOptions = JsonOption & { config?: string; workers?: number };
type Row = [name: string, cell: string][];

// Through dist/, so that it is the built file even when this one runs from src/.
const APP = new URL('../../../dist/cli/sql-app.js', import.meta.url);
const SQL_FILE = { bytesMax: 4 * 2 ** 20, code: 'INVALID_ARGUMENT' } as const;
/** A table's widths are those of this many rows, after which its headings come again. */
const PAGE_ROWS = 10_000;
const PAGE_LENGTH = 2 ** 23;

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
    const input: SqlInput = { statements, folder, json: !!options.json };
    const state = await follow(service, (await service.start({ task: 'sql', input })).state, stop);
    process.exitCode = exitCodeOfState(state);
    if (state.status !== 'COMPLETED') return printNote(state.errorTasks[0]?.message ?? state.status);
    const { written } = state.result as { written: number };
    await printResults(textsOf(pagesIn(folder, stop), input.json));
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

/** The lines of a folder's files, a page at a time. */
async function* pagesIn(folder: string, stop: AbortSignal): AsyncGenerator<string[]> {
  const page: string[] = [];
  let length = 0;
  for (const name of (await readdir(folder)).sort()) {
    for await (const line of createInterface({ input: createReadStream(join(folder, name)) })) {
      stop.throwIfAborted();
      if (page.push(line) < PAGE_ROWS && (length += line.length) < PAGE_LENGTH) continue;
      length = 0;
      yield page.splice(0);
    }
  }
  if (page.length > 0) yield page;
}

async function* textsOf(pages: AsyncIterable<string[]>, json: boolean): AsyncGenerator<string> {
  for await (const lines of pages)
    yield json ? lines.join('\n') : tableOf(lines.map((line) => JSON.parse(line) as Row));
}

function tableOf(rows: Row[]): string {
  return table(
    rows[0]!.map(([name], i) => [inline(name), (row: Row): string => inline(row[i]![1])]),
    rows,
  );
}
