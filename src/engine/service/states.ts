import { DreyError } from '../../core/errors.ts';
import { checkInteger } from '../../core/options.ts';
import { blobKeyOf } from '../../core/protocol/lines.ts';
import type { AlgorithmState } from '../../core/protocol/state.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { decodeValue } from '../../tasks/values/codec.ts';
import { isHeld } from '../store/head.ts';
import { parseKey, type AlgorithmRecord } from '../store/records.ts';
import { parseEndedKey, type Store } from '../store/store.ts';
import type { AlgorithmPage } from './service.ts';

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

async function resultOf(store: Store, { id, result }: AlgorithmRecord, lenient: boolean): Promise<unknown> {
  if (result === undefined) return null;
  const key = blobKeyOf(result);
  const text = key === undefined ? result : await store.results.get(key);
  if (text !== null) return decodeValue(text) ?? null;
  if (lenient) return null;
  throw new DreyError(
    'DATA_LOST',
    `The result of algorithm ${JSON.stringify(id)} has expired, or Hazelcast has lost it.`,
  );
}

/** A page is found from keys alone, so that it costs little however many records are retained. */
export async function listStates(store: Store, limit: number = 100, cursor?: string): Promise<AlgorithmPage> {
  checkInteger(limit, 'limit', 1, PAGE_SIZE_MAX);
  if (cursor !== undefined && !/^[0-9A-Z]{26}$/.test(cursor)) {
    throw new DreyError('INVALID_ARGUMENT', 'The cursor is not one that a page gave. Leave it out to start again.');
  }
  // In this order, because an algorithm enters the second index before it leaves the first.
  const active = await Promise.all(store.shards().map((shard) => shard.active.keys()));
  const ended = (await store.ended.keys()).map((text) => parseEndedKey(text).key);
  const idsByRun = new Map([...active.flat(), ...ended].map(parseKey).map(({ run, id }) => [run, id]));
  const runs = [...idsByRun.keys()]
    .filter((run) => cursor === undefined || run < cursor)
    .sort()
    .reverse();
  const page = runs.slice(0, limit);
  const records = await store.records.getAll(page.map((run) => idsByRun.get(run)!));
  const found = page.flatMap((run) => {
    const record = records.get(idsByRun.get(run)!);
    return record?.run === run ? record : [];
  });
  return { algorithms: await statesOf(store, found, true), next: runs.length > limit ? page.at(-1)! : null };
}
