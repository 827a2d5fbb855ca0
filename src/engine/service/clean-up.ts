import { isDreyError } from '../../core/errors.ts';
import { heapBytesOf, keysAmong } from '../../core/protocol/blobs.ts';
import type { RunRef } from '../../core/protocol/run.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { sleep } from '../../core/timing.ts';
import { isSameRun, keyOf, type AlgorithmRecord } from '../store/records.ts';
import { outputsOf, ownerOf } from '../store/run-data.ts';
import { endedKey, type Store } from '../store/store.ts';
import { notifyPoller, recordStart } from './start.ts';
import { statesOf } from './states.ts';

export const ON_END_ID = /^[0-9A-Z]{26}-end(-\d+)?$/;

/**
 * Puts a final state and its outputs where they outlive the cluster, or else counts them against the heap's budget.
 * Storage that fails must not keep an algorithm from ending, least of all one that it has failed.
 */
export async function keepEnd(store: Store, record: AlgorithmRecord): Promise<void> {
  const outputs = outputsOf(ownerOf(record));
  try {
    if (record.outputs && record.storage !== undefined)
      await store.blobs.moveToStorage(outputs, THRESHOLDS.clientOutageMsMax);
    await store.archive.save(record);
  } catch (error) {
    if (!isDreyError(error, 'STORAGE_FAILED') && !isDreyError(error, 'DATA_LOST')) throw error;
    store.environment.log.warn('A final state was not archived', { algorithmId: record.id, cause: error.message });
  }
  if (record.outputs || heapBytesOf(keysAmong([record.result])) > 0) await store.blobs.measure(outputs);
}

/** Does what is left after an epoch has ended, given the record that its id has now. It can be repeated. */
export async function cleanUp(
  store: Store,
  shard: number,
  ref: RunRef & { id: string },
  record: AlgorithmRecord | undefined,
): Promise<void> {
  const needed = record?.run === ref.run && (record.retryable || record.epoch > ref.epoch);
  await Promise.all([
    needed ? undefined : store.data.free({ run: ref.run, algorithmId: ref.id }),
    isSameRun(record, ref) ? store.ended.set(endedKey(record), '') : undefined,
    isSameRun(record, ref) ? startOnEnd(store, record) : undefined,
    store.progress.remove(ref),
  ]);
  // Last, since its absence is the sign that the rest is done.
  await store.shard(shard).active.delete(keyOf(ref));
}

/** Stands in for the terminator. */
export async function cleanUpUnattended(store: Store, record: AlgorithmRecord): Promise<void> {
  const latest = await store.records.get(record.id);
  // The terminator may have got as far as its last counters.
  if (isSameRun(latest, record)) await keepEnd(store, latest);
  await cleanUp(store, record.shard, record, record);
}

/** Waits for the `onEnd` tasks of the algorithms that have ended. Returns the ids that are left at the limit. */
export async function awaitOnEnds(store: Store, limitMs: number): Promise<string[]> {
  const { clock } = store.environment;
  for (const deadline = clock.now() + limitMs; ; await sleep(clock, THRESHOLDS.tickMs / 10)) {
    const unclosed = (await Promise.all(store.shards().map((shard) => store.unclosed(shard)))).flat();
    // Once it has started, an `onEnd` is counted under both ids until the first is cleaned up, so it is never missed.
    const left = unclosed.filter(({ status, id, onEnd }) => (status === 'STARTED' ? ON_END_ID.test(id) : onEnd));
    if (left.length === 0 || clock.now() > deadline) return left.map(({ id }) => id);
  }
}

/** Starts the `onEnd` task of an algorithm that has ended. Its id follows from the run, so a repeat starts nothing. */
export async function startOnEnd(store: Store, record: AlgorithmRecord): Promise<void> {
  const { onEnd: kind, run, epoch, priority } = record;
  if (!kind || record.onEndStarted) return;
  const [state] = await statesOf(store, [record], true);
  const start = async (input: unknown): Promise<void> => {
    const request = { id: onEndId(run, epoch), task: kind.name, input, priority };
    const started = await recordStart(store, { check: () => Promise.resolve(kind) }, request, record);
    await notifyPoller(store, started.record);
  };
  try {
    await start(state).catch((error: unknown) => {
      // A result can be too large, or too deep, to be carried inside a state.
      if (!isDreyError(error, 'INVALID_VALUE')) throw error;
      return start({ ...state, result: null, resultOmitted: true });
    });
  } catch (error) {
    // An earlier try started it, when the counters were a moment older.
    if (!isDreyError(error, 'CONFLICT')) throw error;
  }
  // The record may outlive the one that was just written.
  await store.records.update(record.id, (current) =>
    isSameRun(current, record) && !current.onEndStarted ? { ...current, onEndStarted: true } : undefined,
  );
}

export function onEndId(run: string, epoch: number): string {
  return epoch === 0 ? `${run}-end` : `${run}-end-${epoch}`;
}
