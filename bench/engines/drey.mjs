import assert from 'node:assert/strict';
import { fileURLToPath } from 'node:url';
import { DEFAULT_SETTINGS } from '../../dist/core/settings.js';
import { Store } from '../../dist/engine/store/store.js';
import { connectHazelcast } from '../../dist/grid/hazelcast/hazelcast-grid.js';
import { AlgorithmManager } from '../../dist/index.js';
import { createEnvironment } from '../../dist/platform/host/environment.js';

export const APP = fileURLToPath(new URL('../tasks.ts', import.meta.url));

let topics = 0;

/** A topic, on a connection of its own. */
export async function openStore(address, name) {
  const environment = createEnvironment();
  const grid = await connectHazelcast({ config: { network: { clusterMembers: [address] } }, log: environment.log });
  return new Store(grid, { ...DEFAULT_SETTINGS, topic: { ...DEFAULT_SETTINGS.topic, name } }, environment);
}

/** The poller runs in this process, as it does in `drey worker`. */
export async function openDrey({ tasks, hazelcast }, workers = 2, app = APP) {
  const topic = `bench-${process.pid}-${topics++}`;
  const manager = await AlgorithmManager.create({ app, hazelcast, workers, topic: { name: topic } });
  const solve = async (task, { jobs, answer } = {}) => {
    const algorithm = await manager.solveAlgorithm(task);
    const result = await algorithm.result();
    if (answer !== undefined) assert.equal(result, answer);
    if (jobs !== undefined) assert.equal((await algorithm.state()).tasksCompleted, jobs);
    return result;
  };
  const shapes = {
    flat: (size) => tasks.flat({ size }),
    tree: (d) => tasks.node({ d, at: tasks.rootOf(tasks.T1) }),
    join: tasks.join,
    chain: tasks.chain,
    wait: (size) => tasks.wait({ size }),
  };
  return {
    topic,
    solve,
    start: (task) => manager.solveAlgorithm(task),
    run: (shape, size, expected) => solve(shapes[shape](size), expected),
    close: () => manager.close(),
  };
}
