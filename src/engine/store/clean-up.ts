import type { RunRef } from '../../core/protocol/messages.ts';
import { isSameRun, keyOf, type AlgorithmRecord } from './records.ts';
import { endedKey, type Store } from './store.ts';

/** Tidies up after an epoch that has ended, given the record that its id has now. It can be repeated. */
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
    store.progress.remove(ref),
  ]);
  // Last, since its absence is the sign that the rest is done.
  await store.shard(shard).active.delete(keyOf(ref));
}
