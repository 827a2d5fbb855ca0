import { DreyError, isDreyError } from '../../core/errors.ts';
import { checkInteger } from '../../core/options.ts';
import { parseBlobKey } from '../../core/protocol/blobs.ts';
import { blobKeyOf, referTo } from '../../core/protocol/lines.ts';
import type { AlgorithmState } from '../../core/protocol/state.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { packedIn } from '../../tasks/values/blob.ts';
import { unpackValue } from '../../tasks/values/codec.ts';
import { isHeld } from '../store/head.ts';
import { parseKey, type AlgorithmRecord } from '../store/records.ts';
import { outputsOf, ownerOf } from '../store/run-data.ts';
import { parseEndedKey, type Store } from '../store/store.ts';
import { restoreAll } from './restore.ts';
import type { AlgorithmPage, PageRequest } from './service.ts';

export const PAGE_SIZE_MAX = 1000;

const NO_POLLER =
  'No poller has taken up this algorithm. On a cluster, start one with "drey worker". ' +
  'On Lambda, see the logs of the api and the poller, and whether the poller is throttled.';

/** `lenient` gives a null result for one that is gone, so that it does not spoil a whole list. */
export async function statesOf(
  store: Store,
  records: AlgorithmRecord[],
  lenient: boolean = false,
): Promise<AlgorithmState[]> {
  const running = records.filter((record) => record.status === 'STARTED');
  const posted = await store.progress.read(running);
  const progress = new Map(running.map((record, i) => [record, posted[i]]));
  const unseen = running.filter((record) => !progress.get(record));
  const unattended = await unattendedAmong(store, unseen);
  return Promise.all(
    records.map(async (record) => {
      const { added, completed, running: tasksRunning, recovered } = { running: 0, ...record, ...progress.get(record) };
      const endedAt = record.endedAt ?? store.environment.clock.date();
      const warning = unattended.has(record) ? NO_POLLER : progress.get(record)?.warning;
      return {
        id: record.id,
        task: record.kind.name,
        status: record.status,
        priority: record.priority,
        result: await resultOf(store, record, lenient),
        tasksAdded: added,
        tasksCompleted: completed,
        tasksQueued: record.status === 'STARTED' ? Math.max(0, added - completed - tasksRunning) : 0,
        tasksRunning,
        tasksRecovered: recovered?.count ?? 0,
        errorTasks: record.errors,
        timeOfProcessingMs: Math.round(record.earlierMs + Math.max(0, endedAt - record.startedAt)),
        ...(warning !== undefined && { warning }),
      };
    }),
  );
}

/** Those that have waited for a while on a topic whose lease no one holds. */
async function unattendedAmong(store: Store, records: AlgorithmRecord[]): Promise<Set<AlgorithmRecord>> {
  const now = store.environment.clock.date();
  const overdue = records.filter(({ startedAt }) => now - startedAt >= THRESHOLDS.unseenMs);
  const shards = new Set(overdue.map(({ shard }) => shard));
  for (const index of shards) if (isHeld(await store.shard(index).head(), now)) shards.delete(index);
  return new Set(overdue.filter(({ shard }) => shards.has(shard)));
}

async function resultOf(store: Store, record: AlgorithmRecord, lenient: boolean): Promise<unknown> {
  const { id, run, result = 'null' } = record;
  try {
    const stored = result === referTo(run) ? await store.results.get(run) : result;
    if (stored === null) throw new DreyError('DATA_LOST', 'Hazelcast has lost it.');
    const blob = await store.blobs.read(outputsOf(ownerOf(record)), stored, THRESHOLDS.clientOutageMsMax);
    return unpackValue(packedIn(blob, blob.text)) ?? null;
  } catch (error) {
    if (!isDreyError(error, 'DATA_LOST') && !isDreyError(error, 'STORAGE_FAILED')) throw error;
    if (lenient) return null;
    if (error.code !== 'DATA_LOST') throw error;
    const cause =
      record.storage === undefined ? 'Hazelcast has lost it' : `is missing from the storage ${record.storage}`;
    throw new DreyError(
      'DATA_LOST',
      `The result of algorithm ${JSON.stringify(id)} has expired or been discarded, or ${cause}.`,
    );
  }
}

/** All the runs, newest first, as a process last read them. */
interface Listing {
  runs: string[];
  idsByRun: Map<string, string>;
}

const listings = new WeakMap<Store, Listing>();

/** A page is found from keys alone. The first reads them all, and those that follow go on in what it read. */
export async function listStates(
  store: Store,
  { limit = 100, cursor, resultBytesMax = Infinity }: PageRequest,
): Promise<AlgorithmPage> {
  checkInteger(limit, 'limit', 1, PAGE_SIZE_MAX);
  if (cursor !== undefined && !/^[0-9A-Z]{26}$/.test(cursor)) {
    throw new DreyError('INVALID_ARGUMENT', 'The cursor is not one that a page gave. Leave it out to start again.');
  }
  const last = listings.get(store);
  const { runs, idsByRun } = cursor !== undefined && last?.idsByRun.has(cursor) ? last : await readListing(store);
  const from = cursor === undefined ? 0 : firstBelow(runs, cursor);
  const page = runs.slice(from, from + limit);
  const records = await store.records.getAll(page.map((run) => idsByRun.get(run)!));
  const found = page.flatMap((run) => {
    const record = records.get(idsByRun.get(run)!);
    return record?.run === run ? record : [];
  });
  const isOmitted = ({ result = '' }: AlgorithmRecord): boolean =>
    parseBlobKey(blobKeyOf(result) ?? '').bytes > resultBytesMax;
  const states = await statesOf(
    store,
    found.map((record) => (isOmitted(record) ? { ...record, result: undefined } : record)),
    true,
  );
  return {
    algorithms: states.map((state, i) => (isOmitted(found[i]!) ? { ...state, resultOmitted: true } : state)),
    next: runs.length > from + limit ? page.at(-1)! : null,
  };
}

async function readListing(store: Store): Promise<Listing> {
  await restoreAll(store).catch((error: unknown) => {
    if (!isDreyError(error, 'STORAGE_FAILED')) throw error;
  });
  // In this order, because an algorithm enters the second index before it leaves the first.
  const active = await Promise.all(store.shards().map((shard) => shard.active.keys()));
  const ended = (await store.ended.keys()).map((text) => parseEndedKey(text).key);
  const idsByRun = new Map([...active.flat(), ...ended].map(parseKey).map(({ run, id }) => [run, id]));
  const listing = { runs: [...idsByRun.keys()].sort().reverse(), idsByRun };
  listings.set(store, listing);
  return listing;
}

function firstBelow(descending: string[], bound: string): number {
  let [low, high] = [0, descending.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (descending[middle]! < bound) high = middle;
    else low = middle + 1;
  }
  return low;
}
