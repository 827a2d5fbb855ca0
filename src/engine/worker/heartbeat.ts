import type { Batch } from '../../core/protocol/batch.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { isSameRun } from '../store/records.ts';
import { type Store } from '../store/store.ts';

/**
 * Shows a poller that did not start this invocation that it is alive, and learns in return whether its algorithm still
 * wants it. A batch that ends within a second pays for neither. Returns the function that stops it.
 */
export function startHeartbeat(store: Store, batch: Batch, onUnwanted: () => void): () => void {
  const { clock } = store.environment;
  let beats = 0;
  let stopped = false;

  const look = async (): Promise<void> => {
    const [record, [progress]] = await Promise.all([
      store.records.get(batch.algorithmId),
      store.progress.read([batch]),
    ]);
    if (!stopped && (!isSameRun(record, batch) || record.status !== 'STARTED' || progress?.ending)) onUnwanted();
  };
  const beat = (): void => {
    beats++;
    cancel = clock.after(THRESHOLDS.heartbeatMs, beat);
    // A beat that fails is made up for by the next.
    void Promise.allSettled([store.beat(batch.invocation), look()]);
  };
  let cancel = clock.after(THRESHOLDS.heartbeatMs, beat);

  return () => {
    stopped = true;
    cancel();
    if (beats > 0) store.heartbeats.delete(batch.invocation).catch(() => {});
  };
}
