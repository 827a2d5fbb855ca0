import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { AlgorithmManager, defineTask } from '../../dist/index.js';
import { startMembers } from '../../dist/platform/member/members.js';
import { APP, openDrey } from '../engines/drey.mjs';
import { compare, secondsOf } from '../measure.mjs';

const MIB = 2 ** 20;
const LARGE_APP = fileURLToPath(new URL('../../test/fixtures/apps/large-tasks.ts', import.meta.url));

/** Whether a cost depends on a neighbour's size, or grows faster than its own. */
export async function neighbours(context) {
  const { tasks, hazelcast, rounds } = context;
  const [alone, beside] = [await openDrey(context), await openDrey(context)];
  const large = await beside.start(tasks.waiters({ size: 100_000 }));
  while ((await large.state()).tasksCompleted <= 100_000) await sleep(100);
  const trivial = (drey) => async () => {
    const run = async () => {
      for (let n = 0; n < 100; n++) await drey.solve(tasks.number(n), { answer: n });
    };
    return (1000 * (await secondsOf(run))) / 100;
  };
  const trivialMs = await compare({ alone: trivial(alone), beside: trivial(beside) }, rounds);
  await large.terminate();
  const touch = (count) => () => secondsOf(() => alone.solve(tasks.touchCounters(count), { answer: count }));
  const calls = await compare({ small: touch(1000), large: touch(10_000) }, rounds);
  await Promise.all([alone.close(), beside.close()]);

  const managers = [];
  const list = async (count) => {
    const manager = await AlgorithmManager.create({
      app: APP,
      hazelcast,
      workers: 2,
      topic: { name: `list-${process.pid}-${count}` },
    });
    managers.push(manager);
    const one = async () => (await manager.solveAlgorithm(tasks.number(0))).result();
    for (let done = 0; done < count; done += 200) await Promise.all(Array.from({ length: 200 }, one));
    return () => secondsOf(async () => assert.equal((await manager.getAllAlgorithms()).length, count));
  };
  const listing = await compare({ small: await list(2000), large: await list(20_000) }, rounds);
  await Promise.all(managers.map((manager) => manager.close()));
  const checks = [
    {
      name: 'a trivial algorithm beside 100,000 waiting joins, against alone',
      value: trivialMs.beside / trivialMs.alone,
      max: 3,
    },
    { name: 'calls on 10,000 counters against 1,000', value: calls.large / calls.small, max: 13 },
    { name: 'listing 20,000 algorithms against 2,000', value: listing.large / listing.small, max: 13 },
  ];
  return { figures: { trivialMs, calls, listing }, checks };
}

/** Seconds for 2 GB on a member with 256 MB of heap: to the exact result with a folder, and to the refusal without. */
export async function storage() {
  const members = await startMembers({ port: 0, heapMb: 256 });
  const folder = mkdtempSync(join(tmpdir(), 'drey-bench-'));
  const shapes = {
    shuffle: { count: 1_050_000, bytes: 2048 },
    inputs: { count: 2048, bytes: MIB },
    values: { count: 2048, bytes: MIB },
  };
  const figures = {};
  for (const given of [folder, undefined]) {
    const manager = await AlgorithmManager.create({
      app: LARGE_APP,
      hazelcast: members.addresses[0],
      workers: 2,
      storage: given,
    });
    const solve = async (name, input) =>
      (await manager.solveAlgorithm(defineTask({ name, process() {} })(input))).result();
    for (const [name, size] of Object.entries(shapes)) {
      figures[given ? name : `${name}, refused`] = await secondsOf(async () => {
        const [ending, neighbour] = [solve(name, size), solve('values', { count: 100, bytes: 10_000 })];
        if (given) assert.deepEqual([await ending].flat(), [size.count * size.bytes]);
        else await assert.rejects(ending, /fill the heap.* storage/);
        assert.equal(await neighbour, 1_000_000);
      });
    }
    await manager.close();
  }
  await members.stop();
  rmSync(folder, { recursive: true });
  return { figures, checks: [] };
}
