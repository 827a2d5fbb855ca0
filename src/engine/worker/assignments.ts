import type { Batch } from '../../core/protocol/batch.ts';
import { invariant } from '../../core/errors.ts';
import { blobKeyOf, PAIRS_MARK, type CarriedJoin } from '../../core/protocol/lines.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { inParallel, retryOutage } from '../../core/timing.ts';
import type { Store } from '../store/store.ts';
import { decodeValue } from '../../tasks/values/codec.ts';

/** One task of a batch. */
export interface Assignment {
  chunk: string;
  index: number;
  attempt: number;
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
      blobs.set(
        reference,
        await fetchStored(store, batch, reference).then(
          (text) => text.split('\n'),
          (error: Error) => error,
        ),
      );
    });
  }
  const assignments: Assignment[] = [];
  for (const { chunk, from, to, lines: stored, attempts } of batch.parts) {
    const lines = blobs.get(stored) ?? stored.split('\n');
    const offset = references.has(stored) ? 0 : from;
    const numbers = attempts && new Map(attempts);
    for (let index = from; index < to; index++) {
      const line = Array.isArray(lines) ? lines[index - offset]! : lines;
      assignments.push({ chunk, index, attempt: numbers?.get(index) ?? 1, line });
    }
  }
  return assignments;
}

/** What `process` is called with: at once, unless a join's values lie in blobs. */
export function readArguments(store: Store, batch: Batch, input: string): Arguments | Promise<Arguments> {
  if (!input.startsWith(PAIRS_MARK)) return { input: decodeValue(input) };
  const pairs = readPairs(input.slice(1));
  const finish = ({ values, count, size = values.length, context, carried }: Pairs = pairs): Arguments => {
    invariant(count === size && values.length === size, `a join of ${size} tasks had ${count} values`);
    return { input: values, context: context === undefined ? undefined : decodeValue(context), carried };
  };
  if (pairs.references.length === 0) return finish();
  return inParallel(
    pairs.references,
    8,
    async (reference) => void readPairs(await fetchStored(store, batch, reference), pairs),
  ).then(() => finish());
}

interface Pairs {
  /** Those that are absent are holes. */
  values: unknown[];
  count: number;
  /** How many there should be. Format 1 does not say. */
  size?: number;
  context?: string;
  carried?: CarriedJoin[];
  references: string[];
}

export function readPairs(text: string, into: Pairs = { values: [], count: 0, references: [] }): Pairs {
  const fields = text.split('\t');
  for (let i = 0; i + 1 < fields.length; i += 2) {
    const key = fields[i]!;
    const field = fields[i + 1]!;
    if (key === '*') into.references.push(field);
    else if (key === 'c') into.context = field;
    else if (key === '^') (into.carried ??= []).push(JSON.parse(field) as CarriedJoin);
    else if (key === 'n') into.size = Number(field);
    else {
      const index = Number(key);
      invariant(!(index in into.values), 'a join had two values from one task');
      into.values[index] = decodeValue(field);
      into.count++;
    }
  }
  return into;
}
