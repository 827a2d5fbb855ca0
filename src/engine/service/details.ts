import { isDreyError } from '../../core/errors.ts';
import { blobKeyOf, describeInput, parseLine, splitLines } from '../../core/protocol/lines.ts';
import { laterOf } from '../../core/protocol/outputs.ts';
import { INPUT_LENGTH_MAX, type RunningTaskRef } from '../store/progress.ts';
import type { AlgorithmRecord } from '../store/records.ts';
import { ownerOf, type Owner } from '../store/run-data.ts';
import type { Store } from '../store/store.ts';
import { newestOutputs } from './outputs.ts';
import type { AlgorithmDetails, FailedInput, RunningTask } from './service.ts';

const LISTED_MAX = 20;
const FAILED_INPUT_LENGTH_MAX = 10_000;

export async function detailsOf(store: Store, record: AlgorithmRecord): Promise<AlgorithmDetails> {
  const owner = ownerOf(record);
  const [progress] = record.status === 'STARTED' ? await store.progress.read([record]) : [];
  const outputs = laterOf(record.outputs, progress?.outputs);
  const [failedInputs, running, newest] = await Promise.all([
    record.retryable ? unlessFreed(failedInputsOf(store, owner, record.epoch)) : [],
    runningOf(store, owner, progress?.longest ?? []),
    unlessFreed(newestOutputs(store, record, outputs, LISTED_MAX)),
  ]);
  return {
    work: (progress ?? record).work.map(({ name, count: completed, busyMs }) => ({ name, completed, busyMs })),
    failedInputs,
    running,
    recovered: (progress ?? record).recovered?.newest ?? [],
    outputs: { count: outputs.count, newest: newest.map((output) => output.slice(0, INPUT_LENGTH_MAX)) },
  };
}

/** A task's completion, a retry or the end of the retention can free data at any moment, and storage can be what failed. */
function unlessFreed<Item>(items: Promise<Item[]>): Promise<Item[]> {
  return items.catch((error: unknown) => {
    if (isDreyError(error, 'DATA_LOST') || isDreyError(error, 'STORAGE_FAILED')) return [];
    throw error;
  });
}

async function failedInputsOf(store: Store, owner: Owner, epoch: number): Promise<FailedInput[]> {
  const inputs: FailedInput[] = [];
  const run = await store.blobs.readParked(owner, epoch);
  for (const { id, at, log = [] } of run.verdict?.errors.slice(0, LISTED_MAX) ?? []) {
    const chunk = at && run.chunks.get(at.chunk);
    if (!at || !chunk) continue;
    const line = await store.blobs.lineOf(owner, chunk, at.index);
    // A task that ran inside another's batch has no line, and the one at its place is not its own.
    if (id !== '' && id !== line.id) continue;
    const text = describeInput(line.input);
    const truncated = text.length > FAILED_INPUT_LENGTH_MAX;
    inputs.push({ id: line.id, input: text.slice(0, FAILED_INPUT_LENGTH_MAX), truncated, log });
  }
  return inputs;
}

async function runningOf(store: Store, owner: Owner, refs: RunningTaskRef[]): Promise<RunningTask[]> {
  const blobs = new Map<string, string[]>();
  const running: RunningTask[] = [];
  for (const { name, attempt, sentAt, line, index } of refs) {
    const isStored = blobKeyOf(line) !== undefined;
    if (isStored && !blobs.has(line))
      blobs.set(line, await unlessFreed(store.blobs.readText(owner, line).then(splitLines)));
    const text = isStored ? blobs.get(line)![index] : line;
    if (text === undefined) continue;
    const { id, input } = parseLine(text);
    const runningMs = Math.max(0, Math.round(store.environment.clock.date() - sentAt));
    running.push({ id, name, attempt, runningMs, input: describeInput(input).slice(0, INPUT_LENGTH_MAX) });
  }
  return running;
}
