import { isDreyError } from '../../core/errors.ts';
import { pairsOfInput, parsePairs } from '../../core/protocol/lines.ts';
import type { AlgorithmRecord } from '../store/records.ts';
import type { Store } from '../store/store.ts';
import type { AlgorithmDetails, FailedInput } from './service.ts';

const INPUTS_MAX = 20;
const INPUT_LENGTH_MAX = 10_000;

export async function detailsOf(store: Store, record: AlgorithmRecord): Promise<AlgorithmDetails> {
  const [progress] = record.status === 'STARTED' ? await store.progress.read([record]) : [];
  return {
    work: (progress ?? record).work.map(({ name, count: completed, busyMs }) => ({ name, completed, busyMs })),
    failedInputs: record.retryable ? await failedInputsOf(store, record) : [],
  };
}

async function failedInputsOf(store: Store, record: AlgorithmRecord): Promise<FailedInput[]> {
  const owner = { run: record.run, algorithmId: record.id };
  const inputs: FailedInput[] = [];
  try {
    const run = await store.data.readParked(owner, record.epoch);
    for (const { id, at } of run.verdict?.errors.slice(0, INPUTS_MAX) ?? []) {
      const chunk = at && run.chunks.get(at.chunk);
      if (!at || !chunk) continue;
      const line = await store.data.lineOf(owner, chunk, at.index);
      // A task that ran inside another's batch has no line, and the one at its place is not its own.
      if (id !== '' && id !== line.id) continue;
      const text = describeInput(line.input);
      inputs.push({ id: line.id, input: text.slice(0, INPUT_LENGTH_MAX), truncated: text.length > INPUT_LENGTH_MAX });
    }
  } catch (error) {
    // A retry or the end of the retention can free the data at any moment.
    if (!isDreyError(error, 'DATA_LOST')) throw error;
  }
  return inputs;
}

function describeInput(input: string): string {
  const pairs = pairsOfInput(input);
  if (pairs === undefined) return input;
  const { references, context, values } = parsePairs(pairs, String);
  return [
    ...(references.length > 0 ? ['(more values, stored apart)'] : []),
    ...(context === undefined ? [] : [`context: ${context}`]),
    ...values.flatMap((value, index) => `${index}: ${value}`),
  ].join('\n');
}
