import { expect, it } from 'vitest';
import { crowd, hold, mark, naps, tree } from '../../fixtures/apps/control-tasks.ts';
import { completed, endOf } from '../../support/engine.ts';
import { describeOnMember } from '../../support/member.ts';
import { openStage } from './stage.ts';

/** The order in which algorithms of these priorities get the only worker, once all of them wait for it. */
async function orderOf(priorities: number[], options) {
  const { manager, folder, log, touch, holding } = await openStage({ workers: 1, ...options });
  await manager.solveAlgorithm(hold({ folder }));
  await holding();
  const algorithms = [];
  for (const priority of priorities)
    algorithms.push(await manager.solveAlgorithm(mark({ folder, label: String(priority) }), { priority }));
  // A termination passes through the poller's checkpoint, and so shows that it knows of the earlier starts.
  await (await manager.solveAlgorithm(naps(0))).terminate();
  touch('go');
  await Promise.all(algorithms.map((algorithm) => algorithm.result()));
  return log().slice(1).map(Number);
}

describeOnMember('sharing workers', () => {
  const rising = Array.from({ length: 12 }, (_, i) => i + 1);
  const falling = rising.toReversed();

  it('serves priority 1 before 2', async () => {
    expect(await orderOf(falling, {})).toEqual(rising);
  });

  it('follows neither priority nor arrival in random mode, embedded', async () => {
    const order = await orderOf(falling, { mode: 'random', hazelcast: undefined });
    expect(order.toSorted((a, b) => a - b)).toEqual(rising);
    expect([rising, falling]).not.toContainEqual(order);
  });

  it('lets a small algorithm end long before a large one of equal priority', async () => {
    const { manager } = await openStage();
    const large = await manager.solveAlgorithm(naps(100_000));
    for await (const { tasksCompleted } of large.watch()) if (tasksCompleted > 10) break;
    expect(await endOf(await manager.solveAlgorithm(naps(10)))).toMatchObject(completed(null, 11));
    expect((await large.terminate()).tasksCompleted).toBeLessThan(20_000);
  });

  it('keeps the backlog of a tree far below its leaves, as watch() shows to the end', async () => {
    const { manager } = await openStage({ workers: 4 });
    const states = [];
    for await (const state of (await manager.solveAlgorithm(tree({ width: 4, depth: 8 }))).watch()) states.push(state);
    expect(states.at(-1)).toMatchObject(completed(null, 87_381));
    const counts = states.map(({ tasksCompleted }) => tasksCompleted);
    expect(counts).toEqual(counts.toSorted((a, b) => a - b));
    const peak = Math.max(...states.map(({ tasksAdded, tasksCompleted }) => tasksAdded - tasksCompleted));
    expect(peak).toBeGreaterThan(1);
    expect(peak).toBeLessThan(65_536 / 2);
  });

  it.each([
    { limit: 1, wide: false },
    { limit: 3, wide: true },
  ])('holds concurrency $limit across algorithms (perWorker: $wide)', async ({ limit, wide }) => {
    const { manager, folder, log } = await openStage();
    const algorithms = await Promise.all([1, 2, 3, 4].map(() => manager.solveAlgorithm(crowd({ folder, wide }))));
    await Promise.all(algorithms.map((algorithm) => algorithm.result()));
    let running = 0;
    expect(Math.max(...log().map((line) => (running += line.startsWith('+') ? 1 : -1)))).toBe(limit);
  });

  it('counts cores, busy cores and completed tasks', async () => {
    const { manager, folder, touch } = await openStage();
    await manager.solveAlgorithm(hold({ folder }));
    await expect
      .poll(() => manager.getWorkers())
      .toMatchObject([{ totalCores: 2, workingCores: 1, tasksCompleted: 0 }]);
    touch('go');
    await expect.poll(() => manager.getWorkers()).toMatchObject([{ workingCores: 0, tasksCompleted: 1 }]);
  });
});
