// What the peers share: two worker processes, the bodies of the jobs, and a count of those that have run.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { loadApp } from '../load-app.mjs';

const BULK = 1000;

/** In the benchmark's process. A job counts when its body returns, so a peer is not charged for its last writes. */
export async function forkWorkers(module, settings, tasks, add) {
  const workers = [0, 1].map(() => fork(module, [JSON.stringify(settings)]));
  await Promise.all(workers.map((worker) => once(worker, 'message')));
  let hear;
  for (const worker of workers) worker.on('message', (tally) => hear(tally));
  return {
    async run(shape, size, { jobs, answer = 0 }) {
      const total = { jobs: 0, answer: 0 };
      const done = new Promise((resolve) => {
        hear = (tally) => {
          total.answer += tally.answer;
          if ((total.jobs += tally.jobs) >= jobs) resolve();
        };
      });
      await (shape === 'tree' ? add('node', { d: size, at: tasks.rootOf(tasks.T1) }) : add(shape, { size }));
      await done;
      assert.deepEqual(total, { jobs, answer });
    },
    close: () => Promise.all(workers.map((worker) => (worker.kill('SIGKILL'), once(worker, 'exit')))),
  };
}

/** In a worker process. Returns the bodies by name. `addAll(name, inputs)` adds jobs in one call. */
export async function jobBodies(tasksPath, addAll, more = {}) {
  const { childrenOf, T1 } = await loadApp(tasksPath);
  const spawner =
    (name) =>
    async ({ size }) => {
      for (let from = 0; from < size; from += BULK) {
        await addAll(
          name,
          Array.from({ length: Math.min(BULK, size - from) }, (_, i) => ({ n: from + i })),
        );
      }
    };
  const bodies = {
    flat: spawner('nothing'),
    nothing() {},
    wait: spawner('pause'),
    pause: () => sleep(50),
    chain: ({ size }) => (size > 1 ? addAll('chain', [{ size: size - 1 }]) : undefined),
    async node({ d, at }) {
      const children = childrenOf({ ...T1, d }, at);
      if (children.length > 0)
        await addAll(
          'node',
          children.map((child) => ({ d, at: child })),
        );
    },
    ...more,
  };

  let tally;
  const counted = (name) => async (input, job) => {
    const value = await bodies[name](input, job);
    if (!tally) {
      tally = { jobs: 0, answer: 0 };
      setTimeout(() => (process.send(tally), (tally = undefined)), 10);
    }
    tally.jobs++;
    if (name === 'sum') tally.answer += value;
    return name === 'number' ? value : undefined;
  };
  process.on('disconnect', () => process.exit());
  return Object.fromEntries(Object.keys(bodies).map((name) => [name, counted(name)]));
}
