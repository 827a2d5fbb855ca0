import { mkdtempSync, readdirSync, realpathSync, rmSync } from 'node:fs';
import { hostname, tmpdir } from 'node:os';
import { join } from 'node:path';
import type * as DuckDB from '@duckdb/node-api';
import { explainMissing } from '../files/optional-client.ts';

/** Of a function's memory. The rest is for Node, and for what DuckDB does not count. */
const MEMORY_SHARE = 0.5;

export interface Instance {
  library: typeof DuckDB;
  instance: DuckDB.DuckDBInstance;
  folder: string;
}

let opened: Promise<Instance> | undefined;

/** This process's DuckDB, in memory. It can reach no file outside a folder of its own, and load no extension. */
export function openInstance(): Promise<Instance> {
  return (opened ??= create().catch((error: unknown) => {
    opened = undefined;
    throw error;
  }));
}

async function create(): Promise<Instance> {
  const library = await import('@duckdb/node-api').catch(explainMissing('@duckdb/node-api', 'SQL'));
  const memoryMb = Math.floor(Number(process.env.AWS_LAMBDA_FUNCTION_MEMORY_SIZE) * MEMORY_SHARE);
  const folder = newFolder();
  const instance = await library.DuckDBInstance.create(':memory:', {
    autoinstall_known_extensions: 'false',
    autoload_known_extensions: 'false',
    enable_external_file_cache: 'false',
    temp_directory: join(folder, 'spilled'),
    threads: '1',
    ...(memoryMb > 0 && { memory_limit: `${memoryMb}MiB` }),
  });
  const connection = await instance.connect();
  await connection.run(`
    SET GLOBAL TimeZone = 'UTC'; SET GLOBAL Calendar = 'gregorian'; SET allowed_directories = [${library.quotedString(folder)}];
    SET enable_external_access = false; SET allowed_configs = ['threads', 'errors_as_json']; SET lock_configuration = true`);
  connection.closeSync();
  return { library, instance, folder };
}

/** A worker that is killed leaves its folder behind, and on Lambda its successor has the same small disk. */
function newFolder(): string {
  const [root, prefix] = [realpathSync(tmpdir()), `drey-sql-${hostname()}-`];
  for (const name of readdirSync(root)) {
    const pid = name.startsWith(prefix) ? Number(/^(\d+)-\w+$/.exec(name.slice(prefix.length))?.[1]) : NaN;
    if (pid > 0 && isGone(pid)) rmSync(join(root, name), { recursive: true, force: true });
  }
  const folder = mkdtempSync(join(root, `${prefix}${process.pid}-`));
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

function isGone(pid: number): boolean {
  try {
    return !process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ESRCH';
  }
}
