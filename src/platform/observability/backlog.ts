import { isHeld } from '../../engine/store/head.ts';
import type { Store } from '../../engine/store/store.ts';

/** All of an app's running algorithms, at one moment. */
export interface Backlog {
  algorithmsRunning: number;
  /** Tasks that wait for a worker, a retry or a join. */
  tasksQueued: number;
  tasksRunning: number;
}

/** Reads the grid alone, so that there is an answer while no poller is up. */
export async function readBacklog(store: Store): Promise<Backlog> {
  const backlog: Backlog = { algorithmsRunning: 0, tasksQueued: 0, tasksRunning: 0 };
  await Promise.all(
    store.shards().map(async (shard) => {
      const [head, unclosed] = await Promise.all([shard.head(), store.unclosed(shard)]);
      const records = unclosed.filter(({ status }) => status === 'STARTED');
      const posted = await store.progress.read(records);
      // With the poller gone, the tasks that it last saw running count as waiting for its successor.
      const isPolled = isHeld(head, store.environment.clock.date());
      records.forEach((record, i) => {
        const { added, completed } = posted[i] ?? record;
        const running = isPolled ? (posted[i]?.running ?? 0) : 0;
        backlog.algorithmsRunning++;
        backlog.tasksRunning += running;
        backlog.tasksQueued += Math.max(0, added - completed - running);
      });
    }),
  );
  return backlog;
}
