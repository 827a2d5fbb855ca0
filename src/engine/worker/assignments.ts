import { invariant } from '../../core/errors.ts';
import type { Batch } from '../../core/protocol/batch.ts';
import { blobKeyOf, pairsOfInput, parsePairs, splitLines, type CarriedJoin } from '../../core/protocol/lines.ts';
import type { ErrorTask } from '../../core/protocol/state.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { inParallel, retryOutage } from '../../core/timing.ts';
import { decodeValue } from '../../tasks/values/codec.ts';
import type { Store } from '../store/store.ts';

/** One task of a batch. */
export interface Assignment {
  chunk: string;
  index: number;
  attempt: number;
  /** Set if its fallback is to run, to what that recovers from. */
  error?: ErrorTask;
  /** Or what went wrong in fetching it. */
  line: string | Error;
}

export interface Arguments {
  input: unknown;
  context?: unknown;
  carried?: CarriedJoin[];
}

export function fetchStored(store: Store, batch: Batch, stored: string): Promise<string> {
  return retryOutage(store.environment.clock, THRESHOLDS.outageMsMax, () => store.data.read(batch, stored));
}

export async function loadAssignments(store: Store, batch: Batch): Promise<Assignment[]> {
  const blobs = new Map<string, string[] | Error>();
  const references = new Set(batch.parts.map(({ lines }) => lines).filter((lines) => blobKeyOf(lines) !== undefined));
  if (references.size > 0) {
    await inParallel([...references], 8, async (reference) => {
      blobs.set(reference, await fetchStored(store, batch, reference).then(splitLines, (error: Error) => error));
    });
  }
  const assignments: Assignment[] = [];
  for (const { chunk, from, to, lines: stored, attempts, errors } of batch.parts) {
    const lines = blobs.get(stored) ?? splitLines(stored);
    const offset = references.has(stored) ? 0 : from;
    const numbers = attempts && new Map(attempts);
    const failed = errors && new Map(errors);
    for (let index = from; index < to; index++) {
      const line = Array.isArray(lines) ? lines[index - offset]! : lines;
      assignments.push({ chunk, index, attempt: numbers?.get(index) ?? 1, error: failed?.get(index), line });
    }
  }
  return assignments;
}

/** What `process` is called with: at once, unless a join's values lie in blobs. */
export function readArguments(store: Store, batch: Batch, input: string): Arguments | Promise<Arguments> {
  const text = pairsOfInput(input);
  if (text === undefined) return { input: decodeValue(input) };
  const pairs = parsePairs(text, decodeValue);
  const finish = ({ values, count, size = values.length, context, carried } = pairs): Arguments => {
    invariant(count === size && values.length === size, `a join of ${size} tasks had ${count} values`);
    return { input: values, context: context === undefined ? undefined : decodeValue(context), carried };
  };
  if (pairs.references.length === 0) return finish();
  return inParallel(
    pairs.references,
    8,
    async (reference) => void parsePairs(await fetchStored(store, batch, reference), decodeValue, pairs),
  ).then(() => finish());
}
