import { decodeTime } from 'ulid';
import { isDreyError } from '../../core/errors.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { inParallel } from '../../core/timing.ts';
import { findRecord, restoreAll } from '../service/restore.ts';
import { isHeld } from '../store/head.ts';
import { isSameRun, parseKey } from '../store/records.ts';
import { runOf } from '../store/run-data.ts';
import { parseEndedKey, type Store } from '../store/store.ts';

/** The terminator's scheduled round: ends retentions, and undoes what crashes and late writers left. */
export async function sweep(store: Store): Promise<void> {
  await expire(store);
  await reactivateAfterLoss(store);
  await dropAbandonedStarts(store);
  await freeLeftovers(store);
  await store.data.withdrawOrphans();
  await restoreAll(store);
}

/** The topics that have work and no poller. */
export async function unattendedShards(store: Store): Promise<number[]> {
  const unattended: number[] = [];
  for (const shard of store.shards()) {
    const head = await shard.head();
    if (!isHeld(head, store.environment.clock.date()) && (await store.needsPoller(shard, head)))
      unattended.push(shard.index);
  }
  return unattended;
}

async function expire(store: Store): Promise<void> {
  const horizon = store.environment.clock.date() - store.settings.retentionMs;
  const due = (await store.ended.keys()).filter((text) => parseEndedKey(text).endedAt <= horizon);
  const integrity = due.length > 0 ? await store.grid.integrity() : '';
  await inParallel(due, 16, async (text) => {
    const ref = parseKey(parseEndedKey(text).key);
    const record = await store.records.get(ref.id);
    const isOwn = record?.run === ref.run;
    const isLost = !isOwn || record.integrity !== integrity;
    // First, or the record could be restored from it.
    if (
      (!isOwn || record.epoch === ref.epoch) &&
      !(await unarchive(store, { ...ref, storage: record?.storage }, isLost))
    )
      return;
    if (await store.records.remove(ref)) await store.results.delete(ref.run);
    // An epoch that was retried before it was cleaned up has no key of its own here.
    for (let epoch = 0; epoch <= ref.epoch; epoch++) await store.progress.remove({ run: ref.run, epoch });
    await store.ended.delete(text);
  });
}

/** Resolves to false if it should be tried again. Storage that has been given up must not keep records in the grid for ever. */
async function unarchive(
  store: Store,
  ref: { id: string; run: string; storage?: string },
  isLost: boolean,
): Promise<boolean> {
  const { storage = store.settings.storage } = ref;
  try {
    await store.archive.remove({ ...ref, storage }, isLost);
    return true;
  } catch (error) {
    if (!isDreyError(error, 'STORAGE_FAILED')) throw error;
    store.environment.log.warn('An archived record could not be removed', {
      algorithmId: ref.id,
      cause: error.message,
    });
    return storage !== store.settings.storage;
  }
}

/** Whether an algorithm that has no record has only lost it, or may have. What it has in storage must then stay. */
async function isArchived(store: Store, id: string): Promise<boolean> {
  if (store.settings.storage === undefined) return false;
  try {
    return (await findRecord(store, id)) !== undefined;
  } catch (error) {
    if (!isDreyError(error, 'STORAGE_FAILED')) throw error;
    return true;
  }
}

/** A lost partition can take an algorithm's index entry and leave its record, which no poller would then find. */
async function reactivateAfterLoss(store: Store): Promise<void> {
  const integrity = await store.grid.integrity();
  if ((await store.notes.get('integrity')) === integrity) return;
  const records = await store.records.getAll(await store.records.ids());
  await inParallel(
    [...records.values()].filter((record) => record.integrity !== integrity),
    16,
    (record) => store.activate(record),
  );
  await store.notes.set('integrity', integrity);
}

async function dropAbandonedStarts(store: Store): Promise<void> {
  const horizon = store.environment.clock.date() - THRESHOLDS.sweepGraceMs;
  for (const shard of store.shards()) {
    const old = (await shard.active.entries()).filter(([, since]) => Number(since) < horizon);
    const records = await store.records.getAll(old.map(([key]) => parseKey(key).id));
    for (const [key, since] of old) {
      const ref = parseKey(key);
      const record = records.get(ref.id);
      // A starter that is only frozen can still write this record, and no poller would find it without its entry.
      const mayCome = !record || (record.run === ref.run && record.epoch < ref.epoch);
      const isOwn = record?.run === ref.run;
      if (isSameRun(record, ref)) continue;
      if (mayCome && Number(since) >= horizon - store.settings.retentionMs) continue;
      if (!record && (await isArchived(store, ref.id))) continue;
      if (isOwn || (await unarchive(store, ref, false))) await shard.active.removeIfSame(key, since);
    }
  }
}

async function freeLeftovers(store: Store): Promise<void> {
  // In this order: a starter enters the index before it registers anything, and leaves it after the record is final.
  const owners = await store.data.owners();
  const keys = await Promise.all(store.shards().map((shard) => shard.active.keys()));
  const active = new Set(keys.flat().map((key) => parseKey(key).run));
  const inactive = owners.filter((owner) => !active.has(runOf(owner).run));
  const records = await store.records.getAll(inactive.map(({ algorithmId }) => algorithmId));
  const horizon = store.environment.clock.date() - THRESHOLDS.sweepGraceMs;
  await inParallel(inactive, 8, async (owner) => {
    const record = records.get(owner.algorithmId);
    const { run, isOutputs } = runOf(owner);
    const needed = record?.run === run && (isOutputs || record.retryable || (record.endedAt ?? Infinity) > horizon);
    if (needed || (isOutputs && !record && (await isArchived(store, owner.algorithmId)))) return;
    // A run that has lost its record has no date of its end, and may still have writers.
    const isYoung =
      record?.run !== run && decodeTime(run) > store.environment.clock.date() - store.settings.retentionMs;
    await (isYoung ? store.data.free(owner) : store.data.forget(owner));
  });
}
