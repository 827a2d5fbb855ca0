import { randomUUID } from 'node:crypto';
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import type * as DuckDB from '@duckdb/node-api';
import { FatalError, messageOf } from '../../core/errors.ts';
import { openInstance, type Instance } from './instance.ts';
import { bindParameter, plainOf } from './values.ts';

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

/** One task's connection to DuckDB, with files of its own. Other tasks see no view or table that it makes as TEMP. */
export class Database {
  private readonly library: typeof DuckDB;
  private readonly connection: DuckDB.DuckDBConnection;
  private readonly folder: string;
  private readonly parameters: readonly unknown[];
  private readonly signal: AbortSignal;
  private readonly interrupt = (): void => this.connection.interrupt();
  private paths = 0;

  private constructor(
    { library, folder }: Instance,
    connection: DuckDB.DuckDBConnection,
    parameters: readonly unknown[],
    signal: AbortSignal,
  ) {
    this.library = library;
    this.connection = connection;
    this.parameters = parameters;
    this.signal = signal;
    this.folder = join(folder, randomUUID());
    mkdirSync(this.folder, { recursive: true });
    signal.addEventListener('abort', this.interrupt);
  }

  static async open(parameters: readonly unknown[], signal: AbortSignal): Promise<Database> {
    const opened = await openInstance();
    const connection = await opened.instance.connect();
    await connection.run('SET errors_as_json = true; SET threads = 1');
    return new Database(opened, connection, parameters, signal);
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

  /** `$drey_1` and so on are the query's parameters, and `$text` is `text`. */
  async run(sql: string, text?: string): Promise<DuckDB.DuckDBResult> {
    this.signal.throwIfAborted();
    const statement = await this.connection.prepare(sql).catch(this.explain);
    try {
      for (let i = 1; i <= statement.parameterCount; i++) {
        const name = statement.parameterName(i);
        bindParameter(
          this.library,
          statement,
          i,
          name === 'text' ? text : this.parameters[Number(name.slice('drey_'.length)) - 1],
        );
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
    const [row] = await this.rows<[bigint]>(`CREATE OR REPLACE TEMP TABLE "#result" AS FROM (${query}\n)`);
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
    if (message!.includes('from an unnamed struct'))
      throw new QueryError('a result cannot hold a row without names, as (a, b). Write {a: a, b: b}.');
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
