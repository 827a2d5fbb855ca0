import { isDreyError } from '../../core/errors.ts';
import type { RunRef } from '../../core/protocol/run.ts';
import { isSameRun, keyOf, type AlgorithmRecord } from '../store/records.ts';
import { endedKey, type Store } from '../store/store.ts';
import { notifyPoller, recordStart } from './start.ts';
import { statesOf } from './states.ts';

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

/** Starts the `onEnd` task of an algorithm that has ended. Its id follows from the run, so a repeat starts nothing. */
export async function startOnEnd(store: Store, record: AlgorithmRecord): Promise<void> {
  const { onEnd: kind, run, epoch, priority, shard } = record;
  if (!kind || record.onEndStarted) return;
  const [state] = await statesOf(store, [record], true);
  const start = async (input: unknown): Promise<void> => {
    const request = { id: onEndId(run, epoch), task: kind.name, input, priority };
    // On the same topic, whose poller is up.
    const started = await recordStart(store, { check: () => Promise.resolve(kind) }, request, shard);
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
