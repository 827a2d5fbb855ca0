import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { AlgorithmManager, defineTask, FatalError, RetryAfterError } from 'drey';
import { runAlgorithm, runTask } from 'drey/testing';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Delays } from '../../src/core/scheduler/delays.ts';
import { completed, endOf, openRig } from '../support/engine.ts';
import { folderWith } from '../support/folder.ts';
import { describeOnMember, memberAddress, uniqueName } from '../support/member.ts';
import * as app from '../fixtures/apps/flaky-tasks.ts';

async function open(options = {}) {
  const file = new URL('../fixtures/apps/flaky-tasks.ts', import.meta.url);
  const topic = { name: uniqueName('flaky') };
  const manager = await AlgorithmManager.create({ app: file, workers: 2, logLevel: 'silent', topic, ...options });
  onTestFinished(() => manager.close());
  return manager;
}

describeOnMember('on a member', () => {
  it('a join gets a value for each of 10,000 items, and outputs hold each success once, as workers are killed', async () => {
    const manager = await open({ hazelcast: memberAddress() });
    const algorithm = await manager.solveAlgorithm(app.items(10_000));
    const [emitted, killed] = [[], new Set()];
    for await (const output of algorithm.outputs()) {
      if (typeof output === 'number') emitted.push(output);
      else if (killed.size < 3) {
        try {
          killed.add(process.kill(output.pid, 'SIGKILL') && output.pid);
        } catch {
          // It has died already.
        }
      }
    }
    const { result, ...state } = await algorithm.state();
    const all = Array.from({ length: 10_000 }, (_, n) => n);
    // One of this test's kills can fall on an item's last attempt.
    const failure = (n) =>
      app.throws(n)
        ? { n, status: 'FAILED', message: expect.stringMatching(`^Item ${n} is corrupt$|SIGKILL`) }
        : n === app.EXITS
          ? { n, status: 'FAILED', message: expect.stringMatching(/code 7|SIGKILL/) }
          : n === app.SPINS && { n, status: 'TIMEOUT', message: expect.any(String) };
    const good = all.filter((n) => !failure(n));
    expect(killed.size).toBeGreaterThan(0);
    expect(state).toMatchObject({ status: 'COMPLETED', tasksCompleted: 10_002, tasksRecovered: 10_000 - good.length });
    expect(result).toEqual(all.map((n) => failure(n) || n));
    expect(emitted.sort((a, b) => a - b)).toEqual(good);
  });

  it('a million delayed tasks are not looked at until they are due, and outlive their poller', async (context) => {
    const ran = [];
    const due = defineTask({ name: 'due', process: (date) => void ran.push(Date.now() >= date) });
    const root = defineTask({
      name: 'root',
      process(_, ctx) {
        for (let n = 0; n < 1_000_000; n++) ctx.addNewTask(due(Infinity).setDelay(3_600_000 + (n % 86_400) * 1000));
        ctx.addNewTask(soon());
      },
    });
    const soon = defineTask({
      name: 'soon',
      process: (_, ctx) => ctx.addNewTask(due(Date.now() + 3000).setDelay(3000)),
    });
    const rig = await openRig(context, { root, soon, due });
    const first = await rig.addPoller();
    const algorithm = await rig.start(root());
    await expect.poll(() => algorithm.state(), { timeout: 100_000 }).toMatchObject({ tasksCompleted: 2 });
    await first.kill();
    await rig.addPoller();
    await expect.poll(() => algorithm.state()).toMatchObject({ tasksCompleted: 3, tasksQueued: 1_000_000 });
    const looks = vi.spyOn(Delays.prototype, 'holdDelayed');
    onTestFinished(() => looks.mockRestore());
    await (await rig.start(due(0))).result();
    // Only at the other algorithm's one task.
    expect([looks.mock.calls.length, ran]).toEqual([1, [true, true]]);
    await algorithm.terminate();
  });

  it('onEnd starts once for a completed, a failed and a stopped algorithm, on its final state', async () => {
    const manager = await open({ hazelcast: memberAddress(), limits: { maxTasks: 5 } });
    const tasks = [app.due(0), app.items(10), app.due(0).setDelay(600_000)];
    const algorithms = await Promise.all(tasks.map((task) => manager.solveAlgorithm(task, { onEnd: app.list })));
    await algorithms[2].terminate();
    const states = await Promise.all(algorithms.map(endOf));
    expect(states.map(({ status }) => status)).toEqual(['COMPLETED', 'FAILED', 'TERMINATED']);
    await expect.poll(() => manager.getAllAlgorithms()).toHaveLength(6);
    const ends = (await manager.getAllAlgorithms()).filter(({ id }) => id.endsWith('-end'));
    expect(await Promise.all(ends.map((end) => end.result()))).toEqual(expect.arrayContaining(states));
  });
});

describe('on a pool', () => {
  it('no more attempts start in any window than the rate limit allows, over algorithms and retries', async () => {
    const [manager, file] = [await open(), join(folderWith(), 'starts')];
    const algorithms = await Promise.all([1, 2].map(() => manager.solveAlgorithm(app.calls({ file, count: 20 }))));
    await Promise.all(algorithms.map((algorithm) => algorithm.result()));
    const times = readFileSync(file, 'utf8')
      .trim()
      .split('\n')
      .map((ns) => Number(ns) / 1e6)
      .sort((a, b) => a - b);
    expect(times).toHaveLength(50);
    expect(Math.min(...times.slice(5).map((time, i) => time - times[i]))).toBeGreaterThanOrEqual(200);
  });

  it('a delayed task never starts early, though it is pure or the initial one', async () => {
    const manager = await open();
    const solve = async (task) => (await manager.solveAlgorithm(task)).result();
    await solve(app.delays(Array(100).fill(0)));
    expect(await solve(app.delays([700, 0, 300, 300, 1]))).toEqual([0, 0, 0, 0, 0]);
    expect(await solve(app.due(Date.now() + 400).setDelay(400))).toBe(0);
  });

  it.for([false, true])('details name the one task of many that is stuck (it blocks: %s)', async (blocks) => {
    const [manager, file] = [await open(), join(folderWith(), 'go')];
    await (await manager.solveAlgorithm(app.someStuck({ file, blocks, at: -1 }))).result();
    const algorithm = await manager.solveAlgorithm(app.someStuck({ file, blocks, at: 123 }));
    const stuck = { name: 'stuck', attempt: 1, input: expect.stringContaining('"n":123'), id: expect.any(String) };
    await expect.poll(async () => (await algorithm.details()).running).toMatchObject([stuck]);
    writeFileSync(file, '');
    expect(await endOf(algorithm)).toMatchObject(completed(null, 301));
    expect((await algorithm.details()).running).toEqual([]);
  });

  it('an onEnd that the app lacks is refused', async () => {
    const manager = await open();
    const onEnd = defineTask({ name: 'lists', process() {} });
    await expect(manager.solveAlgorithm(app.due(0), { onEnd })).rejects.toThrow('for onEnd. Did you mean "list"?');
    await expect(manager.solveAlgorithm(app.due(0), { onEnd: app.list([]) })).rejects.toThrow('takes a definition');
    expect(await manager.getAllAlgorithms()).toEqual([]);
  });
});

describeOnMember('in one process', () => {
  async function solve(context, task, tasks) {
    const rig = await openRig(context, tasks);
    await rig.addPoller();
    const algorithm = await rig.start(task);
    return { algorithm, state: await endOf(algorithm) };
  }

  it('pauses grow as backoff says, and a RetryAfterError sets its own and costs no retry', async (context) => {
    const starts = [];
    const work = defineTask({
      name: 'work',
      retries: 3,
      backoff: { initialMs: 150, factor: 3, maxMs: 500 },
      process(_, ctx) {
        starts.push(performance.now());
        ctx.log('Attempt', { number: ctx.attempt });
        throw ctx.attempt === 2 ? new RetryAfterError(300) : new Error('Down');
      },
    });
    const { algorithm, state } = await solve(context, work('input'), { work });
    expect(state.errorTasks).toMatchObject([{ attempts: 4, message: 'Down' }]);
    const shortfalls = [150, 300, 450, 500].map((ms, i) => Math.max(0, ms - 1 - (starts[i + 1] - starts[i])));
    expect(shortfalls).toEqual([0, 0, 0, 0]);
    expect((await algorithm.details()).failedInputs).toMatchObject([
      { input: '"input"', log: ['info Attempt {"number":5}'] },
    ]);
  });

  it('a fallback that fails ends the algorithm, and a retry starts again from process', async (context) => {
    const process = vi.fn(() => Promise.reject(new FatalError('First')));
    const fallback = vi.fn(() => Promise.reject(new Error('Second')));
    const work = defineTask({ name: 'work', process, fallback });
    const { algorithm, state } = await solve(context, work(), { work });
    expect(state.errorTasks).toMatchObject([
      { message: 'Second', stack: expect.stringContaining('failed with: First') },
    ]);
    expect(fallback).toHaveBeenCalledTimes(1);
    process.mockImplementation(() => 'mended');
    await algorithm.retry();
    expect(await endOf(algorithm)).toMatchObject({ result: 'mended', tasksRecovered: 0 });
  });
});

describe('in a test', () => {
  it("an overrun is retried with retryOnTimeout, and costs its batch's other tasks nothing", async () => {
    const starts = [];
    const work = defineTask({
      name: 'work',
      maxDurationMs: 1000,
      retryOnTimeout: true,
      perWorker: 2,
      async process(n, ctx) {
        starts.push(n);
        if (n === 0 && ctx.attempt === 1) await sleep(60_000, null, { signal: ctx.signal });
        return ctx.attempt;
      },
    });
    const root = defineTask({ name: 'root', process: (_, ctx) => ctx.join([work(0), work(1)], app.list) });
    expect(await runAlgorithm(root())).toMatchObject({ result: [2, 1] });
    expect(starts).toEqual([0, 1, 0]);
  });

  it('a fallback can add tasks, emit and join, and delays pass at once in their order', async () => {
    const say = defineTask({ name: 'say', process: (word, ctx) => ctx.emit(word) });
    const seen = [];
    const onEnd = defineTask({ name: 'on-end', process: ({ status }) => void seen.push(status) });
    const root = defineTask({
      name: 'root',
      process: (_, ctx) => (ctx.emit('lost'), Promise.reject(new Error('No'))),
      fallback(_, error, ctx) {
        ctx.emit(error);
        return ctx.join([say('month').setDelay(30 * 86_400_000), say('hour').setDelay(3_600_000)], app.list);
      },
    });
    const { outputs, tasksRecovered } = await runAlgorithm(root(), { workers: 1, onEnd });
    const error = { id: expect.stringMatching(/^\w{26}$/), name: 'root', status: 'FAILED', attempts: 3, message: 'No' };
    expect([outputs, tasksRecovered, seen]).toMatchObject([[error, 'hour', 'month'], 1, ['COMPLETED']]);
  });

  it('a delay is not skipped while other tasks are at work', async () => {
    const work = defineTask({
      name: 'work',
      async process(_, ctx) {
        await new Promise((done) => setTimeout(done, 50));
        ctx.algorithmSolved('done');
      },
    });
    const giveUp = defineTask({ name: 'giveUp', process: (_, ctx) => ctx.algorithmSolved('gave up') });
    const race = defineTask({
      name: 'race',
      process: (_, ctx) => [work(), giveUp().setDelay(3_600_000)].forEach((task) => ctx.addNewTask(task)),
    });
    expect((await runAlgorithm(race())).result).toBe('done');
  });

  it('runTask shows outputs and delays', async () => {
    const work = defineTask({ name: 'work', process: (_, ctx) => (ctx.emit(1n), ctx.addNewTask(work().setDelay(5))) });
    expect(await runTask(work())).toMatchObject({ emitted: [1n], added: [{ name: 'work', delayMs: 5 }] });
  });
});

it.for([{ maxDepth: 20 }, { maxTasks: 20 }])(
  'a task that puts itself off for ever meets the guard: %o',
  async (limits) => {
    const source = `import { defineTask, RetryAfterError } from 'drey';
    export const poll = defineTask({ name: 'poll', process() { throw new RetryAfterError(0); }, fallback() {} });`;
    const manager = await open({ app: join(folderWith({ 'app.mjs': source }), 'app.mjs'), limits });
    const { errorTasks } = await endOf(await manager.solveAlgorithm(defineTask({ name: 'poll', process() {} })()));
    expect(errorTasks).toMatchObject([{ message: expect.stringMatching(/runaway guard.*RetryAfterError/) }]);
  },
);

it.for([
  [() => app.due(0).setDelay(-1), 'setDelay of task "due" must be from 0'],
  [() => app.due(0).setDelay(31 * 86_400_000), '(30 days)'],
  [() => app.due(0).setDelay('5'), 'a value of type string'],
  [() => new RetryAfterError(NaN), 'not NaN'],
  [{ rateLimit: { limit: 0, perMs: 1 } }, 'rateLimit.limit of task "a"'],
  [{ rateLimit: { limit: 1 } }, 'rateLimit.perMs'],
  [{ rateLimit: { limit: 1, perMS: 1 } }, 'Did you mean "perMs"?'],
  [{ backoff: { initialMs: 10, maxMs: 5 } }, 'at least its initialMs'],
  [{ backoff: { factor: 0.5 } }, 'backoff.factor'],
  [{ fallback: 1 }, 'must be a function'],
])('bad input %# is refused at the call', ([given, cause]) => {
  expect(typeof given === 'function' ? given : () => defineTask({ name: 'a', process() {}, ...given })).toThrow(cause);
});
