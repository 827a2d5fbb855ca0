import { bugMessage, isDreyError, messageOf } from '../../core/errors.ts';
import { isRetryable } from '../../core/fold/changes.ts';
import { referTo, type Stored } from '../../core/protocol/lines.ts';
import { engineVerdict, lostVerdict, workOf, type Run, type RunRef, type Verdict } from '../../core/protocol/run.ts';
import type { ErrorTask } from '../../core/protocol/state.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { inParallel } from '../../core/timing.ts';
import { encodeBlob, hasBytes } from '../../tasks/values/blob.ts';
import { cleanUp, keepEnd } from '../service/clean-up.ts';
import { newBlob } from '../store/blobs.ts';
import { readSealedRuns } from '../store/head.ts';
import { isSameRun, type AlgorithmRecord } from '../store/records.ts';
import { outputsOf } from '../store/run-data.ts';
import type { Store } from '../store/store.ts';

/**
 * Closes the given runs, on the word of the checkpoint and not of the caller. Every step can be repeated, so a crash or
 * a second terminator does no harm. Returns those that are now closed.
 */
export async function closeRuns(
  store: Store,
  shard: number,
  wanted: RunRef[],
  onClosed?: (record: AlgorithmRecord) => void,
): Promise<RunRef[]> {
  const epochs = new Map(wanted.map(({ run, epoch }) => [run, epoch]));
  const sealed = await readSealedRuns(store.shard(shard).checkpoints);
  const runs = sealed.filter(({ run, epoch }) => epochs.get(run) === epoch);
  const integrity = await store.grid.integrity();
  const closed: RunRef[] = [];
  await inParallel(runs, 32, async (run) => {
    try {
      await closeRun(store, shard, run, integrity, onClosed);
      closed.push({ run: run.run, epoch: run.epoch });
    } catch (error) {
      store.environment.log.warn('An algorithm could not be closed yet', {
        algorithmId: run.algorithmId,
        cause: messageOf(error),
      });
    }
  });
  return closed;
}

async function closeRun(
  store: Store,
  shard: number,
  run: Run,
  integrity: string,
  onClosed?: (record: AlgorithmRecord) => void,
): Promise<void> {
  let record = await store.records.get(run.algorithmId);
  if (isSameRun(record, run)) {
    const ending = record.status === 'STARTED' ? await conclude(store, run, record.integrity === integrity) : undefined;
    const counters = { added: run.added, completed: run.completed, recovered: run.recovered, work: workOf(run) };
    // Before anyone can see it. If the record is terminated meanwhile, that is archived too, and outranks this.
    if (ending) await keepEnd(store, { ...record, ...counters, outputs: run.outputs ?? record.outputs, ...ending });
    let isFirst = false;
    record = await store.records.update(run.algorithmId, (current) => {
      isFirst = false;
      if (!isSameRun(current, run)) return undefined;
      const counted = { ...current, ...counters, outputs: run.outputs ?? current.outputs };
      if (current.status === 'STARTED') {
        isFirst = ending !== undefined;
        return ending && { ...counted, ...ending };
      }
      if (current.status !== 'TERMINATED' || current.isClosed) return undefined;
      isFirst = true;
      // Whoever terminated it had only the posted counters to go by.
      return { ...(run.completed >= current.completed ? counted : current), isClosed: true };
    });
    if (isSameRun(record, run) && record.status === 'TERMINATED') await keepEnd(store, record);
    // A write whose reply was lost is found done, and goes unreported.
    if (isFirst && isSameRun(record, run)) onClosed?.(record);
  }
  await cleanUp(store, shard, { run: run.run, epoch: run.epoch, id: run.algorithmId }, record);
}

type Ending = Pick<AlgorithmRecord, 'status' | 'endedAt' | 'result' | 'errors' | 'retryable'>;

async function conclude(store: Store, run: Run, intact: boolean): Promise<Ending> {
  let verdict = judge(run, intact);
  let result: Stored | undefined;
  try {
    if (verdict.status === 'COMPLETED') result = await keepResult(store, run);
  } catch (error) {
    if (isDreyError(error, 'STORAGE_FAILED')) verdict = engineVerdict(run, error.message);
    else if (isDreyError(error, 'DATA_LOST')) verdict = { ...engineVerdict(run, error.message), unsound: true };
    else throw error;
  }
  const retryable = isRetryable(verdict);
  if (retryable) await store.blobs.park(run);
  const errors = await Promise.all(verdict.errors.map((error) => identify(store, run, error)));
  return { status: verdict.status, endedAt: Math.round(store.environment.clock.date()), result, errors, retryable };
}

function judge(run: Run, intact: boolean): Verdict {
  const verdict = run.verdict!;
  if (!intact && !verdict.unsound) return lostVerdict(run, 'a partition went missing');
  const left = run.added !== run.completed || run.chunks.size > 0 || run.joins.size > 0;
  if (verdict.status !== 'COMPLETED' || !left) return verdict;
  return engineVerdict(run, bugMessage(`it was to close with ${run.completed} of ${run.added} tasks completed`));
}

async function keepResult(store: Store, run: Run): Promise<Stored> {
  const blob = await store.blobs.read(run, run.solved ?? run.root ?? 'null');
  if (blob.text.length <= THRESHOLDS.resultLengthMax && !hasBytes(blob)) return blob.text;
  const result = newBlob('result', encodeBlob(blob), run.storage === undefined ? 'grid' : 'storage');
  await store.blobs.write(outputsOf(run), [result]);
  return referTo(result[0]);
}

/** A task that died with its process is known to the poller only by its place in a chunk. */
async function identify(store: Store, run: Run, failed: Verdict['errors'][number]): Promise<ErrorTask> {
  const { at, log: _, ...error } = failed;
  const chunk = at && error.id === '' ? run.chunks.get(at.chunk) : undefined;
  if (!at || !chunk) return error;
  try {
    return { ...error, id: (await store.blobs.lineOf(run, chunk, at.index)).id };
  } catch (failure) {
    if (!isDreyError(failure, 'DATA_LOST') && !isDreyError(failure, 'STORAGE_FAILED')) throw failure;
    return error;
  }
}
