import { definePipeline } from 'drey/pipeline';
import { fromSql } from 'drey/sql';
import { runAlgorithm } from 'drey/testing';
import { expect } from 'vitest';

export function run(statements: string, parameters?: any[], options = {}) {
  const query = definePipeline({
    name: 'query',
    backoff: { initialMs: 0 },
    build: () => fromSql(statements, parameters),
  });
  return runAlgorithm(query(), options);
}

export async function rowsOf(statements: string, parameters?: any[], options = {}): Promise<any[]> {
  const { errorTasks, result } = await run(statements, parameters, options);
  expect(errorTasks.map(({ message }) => message)).toEqual([]);
  return result!;
}

/** The message with which it fails, at its first attempt. */
export async function refusalOf(statements: string, parameters?: any[]) {
  const { status, errorTasks } = await run(statements, parameters);
  expect({ status, attempts: errorTasks[0]?.attempts }).toEqual({ status: 'FAILED', attempts: 1 });
  return errorTasks[0].message;
}

export function mapping(head: string, path: string, format: string, options = {}) {
  const all = Object.entries({ path, format, ...options }).map(([key, value]) => `'${key}' = '${value}'`);
  return `CREATE MAPPING ${head} TYPE File OPTIONS (${all.join(', ')});\n`;
}
