import { mkdtempSync, readdirSync, realpathSync, rmSync } from 'node:fs';
import { hostname, tmpdir } from 'node:os';
import { join } from 'node:path';
import type * as DuckDB from '@duckdb/node-api';
import { FatalError, messageOf } from '../../core/errors.ts';
import { explainMissing } from '../files/optional-client.ts';
import { bindParameter, plainOf } from './values.ts';

/** Of a function's memory. The rest is for Node, and for what DuckDB does not count. */
const MEMORY_SHARE = 0.5;

export interface Field {
  name: string;
  type: string;
}

export function quoteName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

export function quoteText(text: string): string {
  return text.includes('\0')
    ? `(${text.split('\0').map(quoteText).join(' || chr(0) || ')})`
    : `'${text.replaceAll("'", "''")}'`;
}

/** A view needs a column, though a query may need none. */
export function selectList(items: string[]): string {
  return items.join(', ') || 'NULL AS "#"';
}

/** DuckDB's refusal of a query or its data, which a retry would meet again. */
export class QueryError extends FatalError {
  /** In bytes of the query. */
  readonly position: number | undefined;

  constructor(message: string, position?: number) {
    super(message);
    this.position = position;
  }
}

export function loadDuckDb(): Promise<typeof DuckDB> {
  return import('@duckdb/node-api').catch(explainMissing('@duckdb/node-api', 'SQL'));
}

/** One task's DuckDB, in memory. It can reach no file outside a folder of its own, and load no extension. */
export class Database {
  private readonly library: typeof DuckDB;
  private readonly connection: DuckDB.DuckDBConnection;
  private readonly folder: string;
  private readonly parameters: readonly unknown[];
  private readonly signal: AbortSignal;
  private readonly interrupt = (): void => this.connection.interrupt();
  private paths = 0;

  private constructor(
    library: typeof DuckDB,
    connection: DuckDB.DuckDBConnection,
    parameters: readonly unknown[],
    signal: AbortSignal,
  ) {
    this.library = library;
    this.connection = connection;
    this.parameters = parameters;
    this.signal = signal;
    this.folder = newFolder();
    signal.addEventListener('abort', this.interrupt);
  }

  static async open(parameters: readonly unknown[], signal: AbortSignal): Promise<Database> {
    const library = await loadDuckDb();
    const memoryMb = Math.floor(Number(process.env.AWS_LAMBDA_FUNCTION_MEMORY_SIZE) * MEMORY_SHARE);
    const instance = await library.DuckDBInstance.create(':memory:', {
      autoinstall_known_extensions: 'false',
      autoload_known_extensions: 'false',
      enable_external_file_cache: 'false',
      threads: '1',
      ...(memoryMb > 0 && { memory_limit: `${memoryMb}MiB` }),
    });
    const database = new Database(library, await instance.connect(), parameters, signal);
    // The connection keeps it alive.
    instance.closeSync();
    await database.connection.run(`
      SET errors_as_json = true; SET TimeZone = 'UTC'; SET Calendar = 'gregorian';
      SET temp_directory = ${quoteText(database.newPath())}; SET allowed_directories = [${quoteText(database.folder)}];
      SET enable_external_access = false; SET allowed_configs = ['threads']; SET lock_configuration = true`);
    return database;
  }

  close(): void {
    this.signal.removeEventListener('abort', this.interrupt);
    this.connection.closeSync();
    rmSync(this.folder, { recursive: true, force: true });
  }

  /** For a file that lasts no longer than this does. */
  newPath(): string {
    return join(this.folder, String(this.paths++));
  }

  /** `$p1` and so on are the query's parameters, and `$text` is `text`. */
  async run(sql: string, text?: string): Promise<DuckDB.DuckDBResult> {
    this.signal.throwIfAborted();
    const statement = await this.connection.prepare(sql).catch(this.explain);
    try {
      for (let i = 1; i <= statement.parameterCount; i++) {
        const name = statement.parameterName(i);
        bindParameter(this.library, statement, i, name === 'text' ? text : this.parameters[Number(name.slice(1)) - 1]);
      }
      return await statement.run().catch(this.explain);
    } finally {
      statement.destroySync();
    }
  }

  /**
   * Runs a query to its end, and then gives its rows in batches. They wait in a table, which can spill to disk: a stream
   * of the query itself would end in silence at an error.
   */
  async results(query: string): Promise<AsyncIterable<unknown[][]>> {
    const [row] = await this.rows<[bigint]>(`CREATE OR REPLACE TABLE "#result" AS FROM (${query}\n)`);
    return this.readResults(Number(row![0]));
  }

  async rows<Row extends unknown[]>(sql: string, text?: string): Promise<Row[]> {
    return (await (await this.run(sql, text)).getRows()) as Row[];
  }

  /** The columns of a query, which is not run. */
  async describe(query: string): Promise<Field[]> {
    return (await this.rows<[string, string]>(`DESCRIBE ${query}`)).map(([name, type]) => ({ name, type }));
  }

  /** DuckDB's errors are JSON here, which keeps our own SQL out of them. */
  private readonly explain = (error: unknown): never => {
    this.signal.throwIfAborted();
    const json = /\{"exception_type".*\}/s.exec(messageOf(error))?.[0];
    if (!json) throw error;
    const { exception_type: type, exception_message: message, position } = JSON.parse(json) as Record<string, string>;
    if (type === 'IO') throw new Error(`DuckDB could not use its temporary files: ${message}`);
    if (type === 'Out of Memory')
      throw new FatalError(
        `DuckDB ran out of memory (${message!.split('\n')[0]}). Give the worker more, or filter and aggregate further.`,
      );
    throw new QueryError(message!, position === undefined ? undefined : Number(position));
  };

  private async *readResults(count: number): AsyncGenerator<unknown[][]> {
    const result = await this.connection.stream('FROM "#result"').catch(this.explain);
    const types = result.columnTypes();
    for await (const chunk of result) {
      this.signal.throwIfAborted();
      count -= chunk.rowCount;
      yield chunk.getRows().map((row) => row.map((value, i) => plainOf(this.library, value, types[i])));
    }
    if (count !== 0) throw new Error('DuckDB could not read back the rows of a query.');
  }
}

let isSwept = false;

/** A worker that is killed leaves its folder behind, and on Lambda its successor has the same small disk. */
function newFolder(): string {
  const [root, prefix] = [realpathSync(tmpdir()), `drey-sql-${hostname()}-`];
  for (const name of isSwept ? [] : readdirSync(root)) {
    const pid = name.startsWith(prefix) ? Number(/^(\d+)-\w+$/.exec(name.slice(prefix.length))?.[1]) : NaN;
    if (pid > 0 && isGone(pid)) rmSync(join(root, name), { recursive: true, force: true });
  }
  isSwept = true;
  return mkdtempSync(join(root, `${prefix}${process.pid}-`));
}

function isGone(pid: number): boolean {
  try {
    return !process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ESRCH';
  }
}
