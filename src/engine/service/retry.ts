import { DreyError } from '../../core/errors.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { retryOutage } from '../../core/timing.ts';
import { isSameRun, type AlgorithmRecord } from '../store/records.ts';
import { outputsOf, ownerOf } from '../store/run-data.ts';
import { endedKey, type Store } from '../store/store.ts';
import { startOnEnd } from './clean-up.ts';
import type { StartValidator } from './start-validator.ts';
import { restart } from './start.ts';

/** Resumes a failed algorithm or, if its data is gone, starts it again from the archive. Returns the record that then stands. */
export async function retry(
  store: Store,
  validator: StartValidator,
  failed: AlgorithmRecord,
): Promise<AlgorithmRecord | undefined> {
  const { id, status, retryable } = failed;
  const isArchived = hasFailed(failed) && store.archive.holds(failed);
  const refusal = new DreyError(
    'CONFLICT',
    `Algorithm ${JSON.stringify(id)} ` +
      (hasFailed(failed)
        ? 'failed in a way that left nothing sound to go on from, or was discarded, and no storage has its input. Start it again under a new id.'
        : `is ${status}. Only one whose task FAILED or hit its TIMEOUT can be retried.`),
  );
  if (!retryable && !isArchived) throw refusal;
  // The terminator may not have got that far, and would then find a later epoch.
  await startOnEnd(store, failed);
  const kinds = await validator.kinds();
  if (isArchived && (!retryable || failed.integrity !== (await store.grid.integrity()))) {
    // The terminator may never do this now, and it is what ends the old run's retention.
    await store.ended.set(endedKey(failed), '');
    const restarted = await restart(store, failed, kinds);
    if (!restarted) throw refusal;
    // Likewise. What this misses is left to the sweep.
    if (restarted.run !== failed.run) await store.data.free(ownerOf(failed)).catch(() => {});
    return restarted;
  }
  const { clock } = store.environment;
  const { endedAt, onEndStarted: _, ...rest } = failed;
  const resumed: AlgorithmRecord = {
    ...rest,
    epoch: failed.epoch + 1,
    kinds,
    status: 'STARTED',
    startedAt: Math.round(clock.date()),
    earlierMs: failed.earlierMs + Math.max(0, endedAt! - failed.startedAt),
    errors: [],
    retryable: false,
  };
  return retryOutage(clock, THRESHOLDS.clientOutageMsMax, async () => {
    await store.activate(resumed);
    await store.archive.save(resumed);
    return store.records.update(id, (current) =>
      isSameRun(current, failed) && current.retryable ? resumed : undefined,
    );
  });
}

/** Frees all that an algorithm which has ended holds, but for its record. */
export async function discard(store: Store, found: AlgorithmRecord): Promise<AlgorithmRecord> {
  const emptied = (current: AlgorithmRecord): AlgorithmRecord | undefined =>
    current.status !== 'STARTED' && (current.retryable || current.outputs)
      ? { ...current, retryable: false, outputs: undefined }
      : undefined;
  const record = (await store.records.update(found.id, emptied)) ?? found;
  if (record.status === 'STARTED')
    throw new DreyError(
      'CONFLICT',
      `Algorithm ${JSON.stringify(record.id)} is running. Terminate it to free its data.`,
    );
  await store.archive.save(record);
  await Promise.all([ownerOf(record), outputsOf(ownerOf(record))].map((owner) => store.data.free(owner)));
  return record;
}

function hasFailed({ status }: AlgorithmRecord): boolean {
  return status === 'FAILED' || status === 'TIMEOUT';
}
