import { decodeTime } from 'ulid';
import { DELAY_MS_MAX, isDreyError } from '../../core/errors.ts';
import { engineVerdict } from '../../core/protocol/run.ts';
import { inParallel } from '../../core/timing.ts';
import type { AlgorithmRecord } from '../store/records.ts';
import { outputsOf, ownerOf } from '../store/run-data.ts';
import { endedKey, type Store } from '../store/store.ts';

const LOST =
  'Hazelcast lost data while the algorithm ran: its record was gone. Retry it, and it starts again from its input.';
const NOTE = 'restored';

/** An algorithm's record. One that the cluster has lost is brought back from the archive. */
export async function findRecord(store: Store, id: string): Promise<AlgorithmRecord | undefined> {
  const { storage, isStorageTemporary } = store.settings;
  const record = await store.records.get(id);
  if (record || isStorageTemporary) return record;
  if (storage !== undefined) return restore(store, await store.archive.find(storage, id));
  // A client need not have the setting, nor be able to reach the workers' storage.
  const theirs = (await store.hosts.all()).find((host) => host.storage !== undefined)?.storage;
  if (theirs === undefined) return undefined;
  try {
    return await restore(store, await store.archive.find(theirs, id));
  } catch (error) {
    if (isDreyError(error, 'STORAGE_FAILED')) return undefined;
    throw error;
  }
}

/** Brings back all that the archive has and the cluster lacks, once after each loss. */
export async function restoreAll(store: Store): Promise<void> {
  const { storage, isStorageTemporary, isEmbedded, retentionMs } = store.settings;
  if (storage === undefined || isStorageTemporary) return;
  const integrity = await store.grid.integrity();
  if ((await store.notes.get(NOTE)) === integrity) return;
  const records = await store.records.getAll(await store.records.ids());
  const present = new Set(Array.from(records.values(), ({ run }) => run));
  // What an embedded engine finds may be another's, which is running. It takes only what has expired, to free it.
  const horizon = isEmbedded ? store.environment.clock.date() - retentionMs : Infinity;
  const absent = (await store.archive.list(storage)).filter(
    ({ run }) => !present.has(run) && decodeTime(run) < horizon,
  );
  await inParallel(absent, 32, async (entry) => {
    const archived = await entry.read();
    if (!isEmbedded) await restore(store, archived);
    else if (archived && (archived.endedAt ?? archived.startedAt + DELAY_MS_MAX) < horizon)
      await store.archive.remove(archived, true);
  });
  await store.notes.set(NOTE, integrity);
}

async function restore(store: Store, archived: AlgorithmRecord | undefined): Promise<AlgorithmRecord | undefined> {
  if (!archived) return undefined;
  const { run, kind, storage, status, restarts, startedAt, endedAt } = archived;
  const now = Math.round(store.environment.clock.date());
  const horizon = now - store.settings.retentionMs;
  // If nothing was lost since, it has expired or is just being started. But a recent restart had a record to replace.
  const isRestart = restarts !== undefined && status === 'STARTED' && startedAt > horizon;
  if (!isRestart && archived.integrity === (await store.grid.integrity())) return undefined;
  if ((endedAt ?? now) < horizon) {
    await store.archive.remove(archived, true);
    return undefined;
  }
  const { errors } = engineVerdict({ run, task: kind.name }, LOST);
  const ending = status === 'STARTED' ? ({ status: 'FAILED', endedAt: now, errors } as const) : undefined;
  const record: AlgorithmRecord = {
    ...archived,
    ...ending,
    shard: archived.shard % store.settings.topic.count,
    retryable: false,
  };
  // So it passes through the terminator, which frees what it left in storage and starts its `onEnd`. An embedded engine
  // only reads, since the algorithm may be another's and alive.
  if (!store.settings.isEmbedded) {
    await store.activate(record);
    for (const owner of [ownerOf(record), outputsOf(ownerOf(record))])
      await store.data.register(owner, 'storage', storage!);
  }
  const standing = await store.records.create(record);
  if (standing.run === run && standing.endedAt !== undefined) await store.ended.set(endedKey(standing), '');
  return standing;
}
