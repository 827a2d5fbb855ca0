import { isDreyError } from '../../core/errors.ts';
import { readForm } from '../../core/protocol/format.ts';
import { PAIRS_MARK, parseLine, referTo } from '../../core/protocol/lines.ts';
import { restoreRun, type RunSnapshot } from '../../core/protocol/run.ts';
import type { AlgorithmRecord } from '../store/records.ts';
import { parkedKey } from '../store/run-data.ts';
import type { Store } from '../store/store.ts';
import type { AlgorithmDetails, FailedInput } from './service.ts';

const INPUTS_MAX = 20;
const INPUT_LENGTH_MAX = 10_000;

export async function detailsOf(store: Store, record: AlgorithmRecord): Promise<AlgorithmDetails> {
  const [progress] = record.status === 'STARTED' ? await store.progress.read([record]) : [];
  return {
    work: (progress ?? record).work.map(([name, completed, busyMs]) => ({ name, completed, busyMs })),
    failedInputs: record.retryable ? await failedInputsOf(store, record) : [],
  };
}

async function failedInputsOf(store: Store, record: AlgorithmRecord): Promise<FailedInput[]> {
  const owner = { run: record.run, algorithmId: record.id };
  const inputs: FailedInput[] = [];
  try {
    const parked = await store.data.read(owner, referTo(parkedKey(record.epoch)));
    const run = restoreRun(readForm<RunSnapshot>(parked, 'A failed run'));
    for (const { id, at } of run.verdict?.errors.slice(0, INPUTS_MAX) ?? []) {
      const chunk = at && run.chunks.get(at[0]);
      if (!at || !chunk) continue;
      const line = parseLine((await store.data.read(owner, chunk.lines)).split('\n')[at[1]]!);
      // A task that ran inside another's batch has no line, and the one at its place is not its own.
      if (id !== '' && id !== line.id) continue;
      const text = line.input.startsWith(PAIRS_MARK) ? describePairs(line.input.slice(1)) : line.input;
      inputs.push({ id: line.id, input: text.slice(0, INPUT_LENGTH_MAX), truncated: text.length > INPUT_LENGTH_MAX });
    }
  } catch (error) {
    // A retry or the end of the retention can free the data at any moment.
    if (!isDreyError(error, 'DATA_LOST')) throw error;
  }
  return inputs;
}

function describePairs(pairs: string): string {
  const lines: string[] = [];
  for (const [, key, value] of pairs.matchAll(/([^\t]+)\t([^\t]*)/g)) {
    if (key === '*') lines.push('(more values, stored apart)');
    else if (key !== '^') lines.push(`${key === 'c' ? 'context' : key}: ${value}`);
  }
  return lines.join('\n');
}
