import { invariant } from '../../core/errors.ts';
import type { Batch } from '../../core/protocol/batch.ts';
import {
  blobKeyOf,
  pairsOfInput,
  parsePairs,
  splitLines,
  type CarriedJoin,
  type Pairs,
} from '../../core/protocol/lines.ts';
import type { ErrorTask } from '../../core/protocol/state.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { inParallel, retryOutage } from '../../core/timing.ts';
import { packedIn, type Attachments, type Blob } from '../../tasks/values/blob.ts';
import { unpackValue, type Packed } from '../../tasks/values/codec.ts';
import type { Store } from '../store/store.ts';

const FETCHES_AT_ONCE = 16;

/** One task of a batch. */
export interface Assignment {
  chunk: string;
  index: number;
  attempt: number;
  /** Set if its fallback is to run, to what that recovers from. */
  error?: ErrorTask;
  /** The log holds receipts from an earlier attempt. */
  isReplayed?: boolean;
  /** Or what went wrong in fetching it. */
  line: string | Error;
  attachments?: Attachments;
}

export interface Arguments {
  input: unknown;
  context?: unknown;
  carried?: CarriedJoin[];
}

export function fetchStored(store: Store, batch: Batch, stored: string): Promise<Blob> {
  return retryOutage(store.environment.clock, THRESHOLDS.outageMsMax, () => store.blobs.read(batch, stored));
}

export async function loadAssignments(store: Store, batch: Batch): Promise<Assignment[]> {
  const blobs = new Map<string, { lines: string[] | Error; attachments?: Attachments }>();
  const references = new Set(batch.parts.map(({ lines }) => lines).filter((lines) => blobKeyOf(lines) !== undefined));
  if (references.size > 0) {
    await inParallel([...references], FETCHES_AT_ONCE, async (reference) => {
      blobs.set(
        reference,
        await fetchStored(store, batch, reference).then(
          ({ text, attachments }) => ({ lines: splitLines(text), attachments }),
          (error: Error) => ({ lines: error }),
        ),
      );
    });
  }
  const assignments: Assignment[] = [];
  for (const { chunk, from, to, lines: stored, attempts, errors, replayed } of batch.parts) {
    const { lines, attachments } = blobs.get(stored) ?? { lines: splitLines(stored) };
    const offset = references.has(stored) ? 0 : from;
    const numbers = attempts && new Map(attempts);
    const failed = errors && new Map(errors);
    const receipts = replayed && new Set(replayed);
    for (let index = from; index < to; index++) {
      const line = Array.isArray(lines) ? lines[index - offset]! : lines;
      assignments.push({
        chunk,
        index,
        attempt: numbers?.get(index) ?? 1,
        error: failed?.get(index),
        isReplayed: receipts?.has(index),
        line,
        attachments,
      });
    }
  }
  return assignments;
}

/** What `process` is called with: at once, unless a join's values lie in blobs. */
export function readArguments(
  store: Store,
  batch: Batch,
  { text: input, attachments }: Blob,
): Arguments | Promise<Arguments> {
  const text = pairsOfInput(input);
  if (text === undefined) return { input: unpackValue(packedIn({ attachments }, input)) };
  const pairs: Pairs<unknown> = { values: [], count: 0, references: [] };
  let context: Packed | undefined;
  const add = (blob: Blob): void => {
    parsePairs(blob.text, (value) => unpackValue(packedIn(blob, value)), pairs);
    if (pairs.context !== undefined) context ??= packedIn(blob, pairs.context);
  };
  const finish = ({ values, count, size = values.length, carried } = pairs): Arguments => {
    invariant(count === size && values.length === size, `a join of ${size} tasks had ${count} values`);
    return { input: values, context: context === undefined ? undefined : unpackValue(context), carried };
  };
  add({ text });
  if (pairs.references.length === 0) return finish();
  const fetch = (reference: string): Promise<void> => fetchStored(store, batch, reference).then(add);
  return inParallel(pairs.references, FETCHES_AT_ONCE, fetch).then(() => finish());
}
