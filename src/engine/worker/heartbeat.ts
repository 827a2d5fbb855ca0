import type { Batch } from '../../core/protocol/batch.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { isSameRun } from '../store/records.ts';
import { type Store } from '../store/store.ts';

/** Sends heartbeats in the main thread's place while a task blocks that. */
export interface Pulse {
  /** The main thread should send the next in `everyMs`. */
  expect(invocation: string, everyMs: number): void;
  stop(): void;
}

/**
 * Shows a poller that does not watch this invocation that it is alive, and learns in return whether its algorithm still
 * wants it. A batch that ends within a second pays for neither. Returns the function that stops it.
 */
export function startHeartbeat(store: Store, batch: Batch, onUnwanted: () => void, pulse?: Pulse): () => void {
  const { clock } = store.environment;
  const { invocation, heartbeatMs = THRESHOLDS.heartbeatMs } = batch;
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
    cancel = clock.after(heartbeatMs, beat);
    pulse?.expect(invocation, heartbeatMs);
    // A beat that fails is made up for by the next.
    void Promise.allSettled([store.beat(invocation, heartbeatMs), look()]);
  };
  let cancel = clock.after(heartbeatMs, beat);
  pulse?.expect(invocation, heartbeatMs);

  return () => {
    stopped = true;
    cancel();
    pulse?.stop();
    if (beats > 0) store.heartbeats.delete(invocation).catch(() => {});
  };
}
