import assert from 'node:assert/strict';
import { defineTask } from '../dist/index.js';

const [COUNT, BYTES] = [300, 300_000];
const [NODES, LEAVES] = [257_042, 205_878];

const JOBS = [
  // A task for each node, and a join for each that is no leaf.
  {
    name: 'uts',
    input: { tree: 'T1', d: 8 },
    result: { nodes: NODES, leaves: LEAVES, depth: 8 },
    tasks: 2 * NODES - LEAVES,
  },
  { name: 'hello-world', input: { count: COUNT, waitMs: 20 }, result: COUNT, tasks: COUNT + 2 },
  {
    name: 'bank',
    input: { accounts: 5, transfers: 5 * COUNT, waitMs: 20 },
    result: { total: 500, accountsOff: 0, wrongTotalsSeen: 0 },
    tasks: 5 * COUNT + 2,
  },
  // Each input is read from storage as its task starts.
  { name: 'inputs', input: { count: COUNT, bytes: BYTES, waitMs: 20 }, result: COUNT * BYTES, tasks: COUNT + 2 },
];

/** Starts the tree search, the countdown, the transfers and the join together. */
export function startWorkload(manager) {
  return Promise.all(
    JOBS.map(async (job) => {
      const algorithm = await manager.solveAlgorithm(defineTask({ name: job.name, process() {} })(job.input));
      const ending = algorithm.result().then(
        (result) => ({ result, at: Date.now() }),
        (error) => ({ error, at: Date.now() }),
      );
      return { ...job, algorithm, ending };
    }),
  );
}

/** The share of its tasks that each has completed. */
export function progressOf(jobs) {
  return Promise.all(jobs.map(async ({ algorithm, tasks }) => (await algorithm.state()).tasksCompleted / tasks));
}

export async function assertExact(job) {
  const { result, error } = await job.ending;
  assert.ifError(error);
  const { tasksAdded, tasksCompleted } = await job.algorithm.state();
  assert.deepEqual([result, tasksAdded, tasksCompleted], [job.result, job.tasks, job.tasks]);
}

/** One that the fault has failed must say why, and be exact after a retry. Returns whether it had failed. */
export async function assertExactOnRetry(job, cause) {
  const { error } = await job.ending;
  if (error) {
    assert.match(`${error.code}: ${error.message}`, cause);
    await job.algorithm.retry();
  }
  const [result, { tasksCompleted }] = [await job.algorithm.result(), await job.algorithm.state()];
  assert.deepEqual([result, tasksCompleted], [job.result, job.tasks]);
  return error !== undefined;
}
