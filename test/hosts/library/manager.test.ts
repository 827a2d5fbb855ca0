import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { AlgorithmManager, defineTask } from 'drey';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { echo, fail, hang, strict } from './app.ts';

const app = new URL('app.ts', import.meta.url);
const error = (code: string, text: string) => ({ name: 'DreyError', code, message: expect.stringContaining(text) });

let manager: AlgorithmManager;
beforeAll(async () => {
  manager = await AlgorithmManager.create({ app, workers: 1 });
});
afterAll(() => manager.close());

describe('an id', () => {
  it('is a ULID unless given', async () => {
    expect((await manager.solveAlgorithm(echo(1))).id).toMatch(/^[0-9A-Z]{26}$/);
  });

  it('gives the same algorithm for the same request, and a conflict for another', async () => {
    const id = 'repeat';
    const first = await manager.solveAlgorithm(echo({ a: 1n, b: 2 }), { id });
    await first.result();
    const again = await manager.solveAlgorithm(echo({ b: 2, a: 1n }), { id });
    expect(await again.state()).toEqual(await first.state());
    await expect(manager.solveAlgorithm(echo(2), { id })).rejects.toMatchObject(error('CONFLICT', 'another input'));
    await expect(manager.solveAlgorithm(fail(), { id })).rejects.toMatchObject(error('CONFLICT', 'task "echo"'));
  });

  it.each(['__proto__', 'a:b c', "%_'*", 'é🐿', 'x'.repeat(128)])('may be %s', async (id) => {
    await manager.solveAlgorithm(echo(id), { id });
    expect(await (await manager.getAlgorithm(id))?.result()).toBe(id);
  });

  it.each(['', ' a', 'a/b', 'a\nb', '..', 'x'.repeat(129), 7])('may not be %j', async (id) => {
    const start = manager.solveAlgorithm(echo(1), { id: id as string });
    await expect(start).rejects.toMatchObject(error('INVALID_ARGUMENT', '1 to 128'));
  });
});

it.each([
  ['INVALID_ARGUMENT', 'Did you mean "workers"', () => AlgorithmManager.create({ app, worker: 1 } as never)],
  ['INVALID_ARGUMENT', 'Did you mean "name"', () => AlgorithmManager.create({ app, topic: { nam: 'a' } } as never)],
  ['INVALID_ARGUMENT', 'mean "maxTasks"', () => AlgorithmManager.create({ app, limits: { maxTask: 1 } } as never)],
  ['INVALID_ARGUMENT', 'Did you mean "priority"', () => manager.solveAlgorithm(echo(1), { priorty: 1 } as never)],
  ['INVALID_ARGUMENT', 'Call the definition', () => manager.solveAlgorithm(echo as never)],
  ['INVALID_INPUT', 'n: ', () => manager.solveAlgorithm(strict({ n: '1' } as never))],
  ['UNKNOWN_TASK', 'exports: echo', () => manager.solveAlgorithm(defineTask({ name: 'other', process() {} })())],
])('refuses a wrong call with %s: %s', async (code, text, call) => {
  await expect(call()).rejects.toMatchObject(error(code, text));
});

describe('result() rejects', () => {
  it('with the cause of a failure', async () => {
    const algorithm = await manager.solveAlgorithm(fail());
    await expect(algorithm.result()).rejects.toMatchObject({ code: 'FAILED', cause: { message: 'No luck' } });
  });

  it('after a timeout', async () => {
    const algorithm = await manager.solveAlgorithm(hang().setMaxDuration(20));
    await expect(algorithm.result()).rejects.toMatchObject(error('TIMEOUT', 'task "hang"'));
  });

  it('after a termination', async () => {
    const algorithm = await manager.solveAlgorithm(hang());
    await manager.terminateAlgorithm(algorithm.id);
    await expect(algorithm.result()).rejects.toMatchObject(error('TERMINATED', algorithm.id));
  });
});

it('finds its algorithms, newest first, and no others', async () => {
  const older = await manager.solveAlgorithm(echo(1));
  await older.result();
  const newer = await manager.solveAlgorithm(echo(2));
  expect((await manager.getAllAlgorithms()).slice(0, 2).map(({ id }) => id)).toEqual([newer.id, older.id]);
  expect(await manager.getAlgorithm('nobody')).toBeUndefined();
});

it('ends a wait when it closes, and refuses later calls', async () => {
  const closing = await AlgorithmManager.create({ app, workers: 1 });
  const algorithm = await closing.solveAlgorithm(hang());
  const waiting = algorithm.result().catch((reason: unknown) => reason);
  await closing.close();
  await closing.close();
  const closed = { name: 'DreyError', message: expect.stringContaining('closed') };
  expect(await waiting).toMatchObject(closed);
  await expect(algorithm.state()).rejects.toMatchObject(closed);
  await expect(closing.solveAlgorithm(echo(1))).rejects.toMatchObject(closed);
  await expect(closing.getAllAlgorithms()).rejects.toMatchObject(closed);
}, 30_000);

it('lets the process exit after close, with an algorithm under way', async () => {
  const program = `
    import { AlgorithmManager, defineTask } from 'drey';
    const manager = await AlgorithmManager.create({ app: '${app.href}', workers: 1 });
    const algorithm = await manager.solveAlgorithm(defineTask({ name: 'hang', process() {} })());
    for await (const { tasksRunning } of algorithm.watch()) if (tasksRunning > 0) break;
    await manager.close();
    console.log('closed');`;
  const run = promisify(execFile)(process.execPath, ['--input-type=module', '-e', program], { timeout: 30_000 });
  expect(await run).toEqual({ stdout: 'closed\n', stderr: '' });
});
