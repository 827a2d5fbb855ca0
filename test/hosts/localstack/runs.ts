import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import type { CheckedApi } from '../../web/http/openapi-checker.ts';
import { folderWith } from '../../support/folder.ts';

export async function start(call: CheckedApi, task: string, input?: unknown): Promise<string> {
  const { status, body } = await call('POST', '/algorithms', { body: { task, input } });
  expect(status).toBe(202);
  return body.id;
}

export async function endOf(call: CheckedApi, id: string) {
  for (;;) {
    const { body } = await call('GET', `/algorithms/${id}?wait=20`);
    if (body.status !== 'STARTED') return body;
  }
}

export const run = async (call: CheckedApi, task: string, input?: unknown) =>
  endOf(call, await start(call, task, input));

/** The folder through which the fixture's tasks take notes and wait. */
export function gate() {
  const dir = folderWith();
  const file = join(dir, 'notes');
  return {
    dir,
    open: () => writeFileSync(join(dir, 'open'), ''),
    notes: () => (existsSync(file) ? readFileSync(file, 'utf8').split('\n').filter(Boolean) : []),
  };
}

/** Each link of the chain ran once, in order. */
export function expectWholeChain(state: { result: unknown }, notes: string[]) {
  expect(state).toMatchObject({ status: 'COMPLETED', result: notes.length, tasksCompleted: notes.length });
  expect(notes.map(Number)).toEqual([...notes.keys()]);
}

/** The algorithms that began with a task, newest first. */
export async function algorithmsOf(call: CheckedApi, task: string): Promise<{ id: string }[]> {
  const { body } = await call('GET', '/algorithms?limit=100');
  return body.algorithms.filter((state: { task: string }) => state.task === task);
}
