import { defineTask, DreyError } from 'drey';
import { runAlgorithm, runTask } from 'drey/testing';
import { describe, expect, it, vi } from 'vitest';

const body = vi.fn((n: number, _attempt: number): unknown => n);
const leaf = defineTask({ name: 'leaf', retries: 0, process: (n: number, ctx) => body(n, ctx.attempt) as number });
const stubborn = defineTask({ name: 'stubborn', retries: 15, process: () => Promise.reject(new RangeError('No')) });
const sum = defineTask({
  name: 'sum',
  process: (values: number[], ctx) => values.reduce((a, b) => a + b, Number(ctx.context)),
});
const fan = defineTask({
  name: 'fan',
  process: (count: number, ctx) =>
    ctx.join(
      Array.from({ length: count }, (_, i) => leaf(i)),
      sum,
      7,
    ),
});
const tally = defineTask({
  name: 'tally',
  async process(_: void, ctx) {
    const map = ctx.getMap<string, number>('unsafe');
    await map.set('n', ((await map.get('n')) ?? 0) + 1);
    ctx.addNewTask(leaf(1));
    ctx.algorithmSolved({ map: await map.get('n'), atomic: await ctx.getAtomicLong('safe').incrementAndGet() });
  },
});
const onWait = vi.fn();
const waiter = defineTask({
  name: 'waiter',
  process: (_: void, { signal }) => new Promise((resolve) => onWait(signal.addEventListener('abort', resolve))),
});

describe('runAlgorithm', () => {
  it('runs in this process and leaves no timer', async () => {
    const set = vi.spyOn(globalThis, 'setTimeout');
    body.mockReturnValueOnce(100);
    expect(await runAlgorithm(fan(1))).toMatchObject({ status: 'COMPLETED', result: 107, tasksCompleted: 3 });
    const timers = set.mock.results.map(({ value }) => value);
    set.mockRestore();
    expect(timers).not.toEqual([]);
    expect(timers.filter((timer) => !Reflect.get(timer, '_destroyed'))).toEqual([]);
  });

  // With back-off these would take longer than the test may.
  it.each([false, true])('gives a task all its retries at once (failFirstAttempts: %s)', async (failFirstAttempts) => {
    const { errorTasks } = await runAlgorithm(stubborn(), { failFirstAttempts });
    expect(errorTasks).toMatchObject([{ name: 'stubborn', attempts: 16, message: 'No' }]);
  });

  it('exposes a write that is not safe to retry, and no other', async () => {
    expect((await runAlgorithm(tally())).result).toEqual({ map: 1, atomic: 1 });
    const state = await runAlgorithm(tally(), { failFirstAttempts: true });
    expect(state).toMatchObject({ result: { map: 2, atomic: 1 }, tasksCompleted: 2 });
  });

  it('runs each task of a large fan-out exactly twice, though it has no retries', async () => {
    body.mockClear();
    const state = await runAlgorithm(fan(10_000), { failFirstAttempts: true });
    expect(state).toMatchObject({ result: 49_995_007, tasksCompleted: 10_002, errorTasks: [] });
    expect(body).toHaveBeenCalledTimes(20_000);
    expect(body.mock.calls.filter(([, attempt]) => attempt === 2)).toHaveLength(10_000);
  });

  it('ends on a time limit, and on its signal', async () => {
    expect((await runAlgorithm(waiter().setMaxDuration(10))).status).toBe('TIMEOUT');
    const controller = new AbortController();
    onWait.mockImplementationOnce(() => controller.abort());
    expect((await runAlgorithm(waiter(), { signal: controller.signal })).status).toBe('TERMINATED');
  });

  it('names a task that the app does not export and a misspelt option', async () => {
    expect((await runAlgorithm(fan(1), { app: [fan] })).errorTasks[0]!.message).toMatch(/Unknown task "leaf"/);
    await expect(runAlgorithm(fan(1), { failFirstAttempt: true } as never)).rejects.toThrow(/failFirstAttempts/);
  });
});

describe('runTask', () => {
  it('gives what the body did, and runs no child', async () => {
    body.mockClear();
    const join = { tasks: [{ name: 'leaf', input: 0 }], next: 'sum', context: 7 };
    expect(await runTask(fan(1))).toEqual({ join, added: [] });
    expect(await runTask(sum([1, 2]), { context: 4 })).toEqual({ value: 7, added: [] });
    expect(await runTask(tally(), { failFirstAttempts: true })).toEqual({
      added: [{ name: 'leaf', input: 1 }],
      solved: { result: { map: 2, atomic: 1 }, stop: false },
    });
    expect(body).not.toHaveBeenCalled();
  });

  it('rejects with what the body throws, or with what the engine refuses', async () => {
    await expect(runTask(stubborn())).rejects.toBeInstanceOf(RangeError);
    body.mockReturnValueOnce(() => {});
    await expect(runTask(leaf(1))).rejects.toThrow(/The value of task "leaf"/);
  });
});

it("a task's own UNAVAILABLE error uses up its retries, as any other does", async () => {
  let attempts = 0;
  const process = () => {
    attempts++;
    throw new DreyError('UNAVAILABLE', 'Some other server is down.');
  };
  const { status } = await runAlgorithm(defineTask({ name: 'unlucky', retries: 1, process })());
  expect([status, attempts]).toEqual(['FAILED', 2]);
});
