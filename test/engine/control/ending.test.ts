import { expect, it } from 'vitest';
import { chain, echo, forest, heap, hold, items, search, tree } from '../../fixtures/apps/control-tasks.ts';
import { completed, endOf } from '../../support/engine.ts';
import { describeOnMember } from '../../support/member.ts';
import { inspect, openStage } from './stage.ts';

const range = (count: number) => Array.from({ length: count }, (_, i) => i);
const padding = 'é'.repeat(100_000);
const ownData = (held: object) => Object.keys(held).filter((name) => name.startsWith('run:'));

describeOnMember('ending an algorithm', () => {
  it('starts no queued sibling of a task that fails for good', async () => {
    const { manager, folder, log } = await openStage({ workers: 1 });
    const state = await endOf(await manager.solveAlgorithm(items({ folder, count: 1000, bad: [5] })));
    expect(state).toMatchObject({ status: 'FAILED', errorTasks: [{ name: 'item', message: 'Item 5 is bad' }] });
    expect(log().at(-1)).toBe('5');
    expect(log().length).toBeLessThan(1000);
  });

  it('retries what failed and what never ran, and keeps joins, atomics and maps', async () => {
    const { manager, folder, log, touch } = await openStage({ workers: 1 });
    const algorithm = await manager.solveAlgorithm(items({ folder, count: 100, bad: [20, 50, 80] }));
    const { errorTasks } = await endOf(algorithm);
    touch('fixed');
    await algorithm.retry();
    expect(await endOf(algorithm)).toMatchObject(completed({ values: range(100), tickets: 100, seen: 100 }, 102));
    const repeated = log().filter((n, i, all) => all.indexOf(n) !== i);
    expect(repeated.map((n) => `Item ${n} is bad`)).toEqual(errorTasks.map(({ message }) => message));
    await expect(algorithm.retry()).rejects.toMatchObject({ code: 'CONFLICT' });
  });

  it('retries after a time limit', async () => {
    const { manager, folder, touch } = await openStage();
    const algorithm = await manager.solveAlgorithm(items({ folder, count: 4, bad: [2], hang: true }));
    await expect(algorithm.result()).rejects.toMatchObject({ code: 'TIMEOUT' });
    touch('fixed');
    await algorithm.retry();
    expect(await endOf(algorithm)).toMatchObject(completed({ values: range(4), tickets: 4, seen: 4 }, 6));
  });

  it('signals the tasks of a terminated tree, and lets nothing take effect afterwards', async () => {
    const { manager, folder, topic, log, holding } = await openStage();
    const held = await inspect(topic);
    const algorithm = await manager.solveAlgorithm(forest(folder));
    await holding();
    expect(ownData(await held())).not.toEqual([]);
    const state = await algorithm.terminate();
    expect(state.status).toBe('TERMINATED');
    // A heartbeat can bring the news before the poller has it, and the task is then handed out once more.
    const lines = log();
    expect(lines.join()).toMatch(/^holding,aborted(,holding,aborted)?$/);
    expect(ownData(await held())).toEqual([]);
    await (await manager.solveAlgorithm(chain(20))).result();
    expect(await algorithm.state()).toEqual(state);
    expect(log()).toEqual(lines);
  });

  it('terminates all that run, over several topics, and leaves the ended as they are', async () => {
    const { manager, folder, topic, holding } = await openStage({ topic: { count: 3 } });
    const held = await inspect(topic);
    const ended = await Promise.all(range(30).map((n) => manager.solveAlgorithm(echo(n))));
    expect(await Promise.all(ended.map((algorithm) => algorithm.result()))).toEqual(range(30));
    const running = await Promise.all(range(6).map(() => manager.solveAlgorithm(hold({ folder, padding }))));
    await holding(2);
    await manager.terminateAlgorithms();
    expect(ownData(await held())).toEqual([]);
    expect(Object.keys(await held()).filter((name) => name.startsWith('checkpoints'))).toHaveLength(3);
    for (const algorithm of running) expect((await algorithm.state()).status).toBe('TERMINATED');
    expect((await ended[0]!.terminate()).status).toBe('COMPLETED');
  });

  it('drops the rest when solved with stop', async () => {
    const { manager } = await openStage();
    const state = await endOf(await manager.solveAlgorithm(search()));
    expect(state).toMatchObject(completed('found', state.tasksCompleted));
  });

  it('stops a runaway by tasks and by depth, naming the setting, but not an endless chain', async () => {
    const { manager } = await openStage({ limits: { maxTasks: 50, maxDepth: 20 } });
    const resultOf = async (task) => (await manager.solveAlgorithm(task)).result();
    await expect(resultOf(tree({ width: 60, depth: 2 }))).rejects.toThrow(/limits\.maxTasks/);
    await expect(resultOf(tree({ width: 1, depth: 21 }))).rejects.toThrow(/limits\.maxDepth/);
    for (const task of [tree({ width: 1, depth: 20 }), tree({ width: 49, depth: 1 }), chain(100)])
      await expect(resultOf(task)).resolves.toBeNull();
  });

  it('holds nothing of algorithms after their retention, in the cluster or in a warm worker', async () => {
    const { manager, folder, topic, holding } = await openStage({ workers: 1, retentionMs: 2000 });
    const held = await inspect(topic);
    const measure = async () => (await manager.solveAlgorithm(heap())).result();
    const before = await measure();
    const text = 'x'.repeat(100_000);
    await Promise.all(
      range(20).map(async () => {
        for (let i = 0; i < 50; i++) await (await manager.solveAlgorithm(echo(text))).result();
      }),
    );
    const after = await measure();
    expect(after.pid).toBe(before.pid);
    // A tenth of what passed through it.
    expect(after.bytes - before.bytes).toBeLessThan(10_000_000);

    expect((await endOf(await manager.solveAlgorithm(items({ folder, count: 200, bad: [3] })))).status).toBe('FAILED');
    const terminated = await manager.solveAlgorithm(hold({ folder, padding }));
    await holding();
    await terminated.terminate();
    const lasting = /^(checkpoints:0|hosts|notes)$/;
    await expect.poll(async () => Object.keys(await held()).filter((name) => !lasting.test(name))).toEqual([]);
    // The head, a checkpoint with its sealed runs, and the position of the last answers.
    await expect.poll(async () => (await held())['checkpoints:0']).toBeLessThanOrEqual(4);
    expect(await manager.getAllAlgorithms()).toEqual([]);
  });
});
