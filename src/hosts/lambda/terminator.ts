import type { RunRef } from '../../core/protocol/run.ts';
import { sweep, unattendedShards } from '../../engine/terminator/sweep.ts';
import { closeRuns } from '../../engine/terminator/terminator.ts';
import { emitBacklog, emitMetrics } from '../../platform/observability/cloudwatch.ts';
import { Journal } from '../../platform/observability/journal.ts';
import { warmConnection } from './connection.ts';
import { Functions } from './functions.ts';
import { DEPLOYED, lambdaHandler, type LambdaHandler } from './handler.ts';

export interface TerminatorEvent {
  shard: number;
  runs: RunRef[];
}

/** Closes the algorithms that the poller names. On any other event, such as its schedule, it is the watchdog. */
export function terminatorHandler(): LambdaHandler {
  const connection = warmConnection();
  const functions = new Functions();

  return lambdaHandler(async (event) => {
    const { store, deployment } = await connection.get();
    const isDeployed = DEPLOYED in Object(event);
    if (isDeployed) await store.notes.set(DEPLOYED, store.newName());
    const { shard = 0, runs } = (event ?? {}) as Partial<TerminatorEvent>;
    if (runs) {
      const journal = new Journal(store.environment.log);
      const closed = await closeRuns(store, shard, runs, journal.onClosed);
      const { COMPLETED, FAILED, TIMEOUT, TERMINATED } = journal.counts.ended;
      emitMetrics(deployment.functions.poller, {
        AlgorithmsCompleted: COMPLETED,
        AlgorithmsFailed: FAILED + TIMEOUT,
        AlgorithmsTerminated: TERMINATED,
      });
      return closed;
    }
    // First, since a poller that cannot be woken is just when the backlog matters.
    await emitBacklog(deployment.functions.poller, store);
    // Before the sweep, which can be long.
    const woken = await unattendedShards(store);
    await Promise.all(woken.map((index) => functions.wakePoller(deployment, index, store.environment.clock)));
    if (!isDeployed) await sweep(store);
    return { woken };
  });
}
