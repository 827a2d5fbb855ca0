import { DreyError } from '../../core/errors.ts';
import { OUTPUT_PAGE } from '../../core/protocol/codec.ts';
import { digest } from '../../core/protocol/ids.ts';
import { describeInput, joinLines, referTo, splitLines } from '../../core/protocol/lines.ts';
import { laterOf, NO_OUTPUTS, pageKey, type OutputIndex, type OutputPart } from '../../core/protocol/outputs.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { packedIn, type Blob } from '../../tasks/values/blob.ts';
import { jsonOf } from '../../tasks/values/codec.ts';
import { isSameRun, keyOf, type AlgorithmRecord } from '../store/records.ts';
import { outputsOf, ownerOf } from '../store/run-data.ts';
import type { Store } from '../store/store.ts';
import type { OutputPage } from './service.ts';

/** A reply is cut short after this many reads, though its texts are small. */
const READS_MAX = 200;

interface Place {
  page: number;
  part: number;
}

/** The outputs that follow a cursor, as far as they have been stored. */
export async function readOutputs(store: Store, found: AlgorithmRecord, cursor?: string): Promise<OutputPage> {
  const place = cursor === undefined ? { page: 0, part: 0 } : placeOf(found, cursor);
  const { record, index, isFinal } = await indexOf(store, found);
  const outputs: string[] = [];
  let [length, reads] = [0, 0];
  const isFull = (): boolean => length >= THRESHOLDS.replyLengthTarget || reads >= READS_MAX;
  while (place.page < index.pages && !isFull()) {
    const parts = await readPage(store, record, index, place.page);
    for (reads++; place.part < parts.length && (outputs.length === 0 || !isFull()); place.part++) {
      const { lines } = parts[place.part]!;
      const text = await readOutputLines(store, record, lines);
      // One large output has a reply to itself, so that it is all that can make a reply too large.
      if (outputs.length > 0 && text.length > THRESHOLDS.replyLengthTarget)
        return { outputs, next: cursorOf(found, place) };
      for (const line of splitLines(text)) outputs.push(line);
      length += text.length;
      reads += Number(text !== lines);
    }
    if (place.part >= parts.length) Object.assign(place, { page: place.page + 1, part: 0 });
  }
  return { outputs, next: isFinal && place.page >= index.pages ? null : cursorOf(found, place) };
}

/** Up to `count` of the last outputs, oldest first. */
export async function newestOutputs(
  store: Store,
  record: AlgorithmRecord,
  index: OutputIndex,
  count: number,
): Promise<string[]> {
  let outputs: string[] = [];
  for (let page = index.pages - 1; page >= 0 && outputs.length < count; page--) {
    for (const { lines } of (await readPage(store, record, index, page)).reverse()) {
      if (outputs.length < count)
        outputs = [
          ...splitLines((await readBlob(store, record, lines)).text)
            .slice(-count)
            .map(describeInput),
          ...outputs,
        ];
    }
  }
  return outputs.slice(-count);
}

/** `record` is as new as the index. An older one may not name the storage that its pages are in. */
async function indexOf(
  store: Store,
  found: AlgorithmRecord,
): Promise<{ record: AlgorithmRecord; index: OutputIndex; isFinal: boolean }> {
  const record = found.status === 'STARTED' ? await withPostedOutputs(store, found) : found;
  if (record.status === 'STARTED') return { record, index: record.outputs ?? NO_OUTPUTS, isFinal: false };
  if (record.status !== 'TERMINATED') return { record, index: record.outputs ?? NO_OUTPUTS, isFinal: true };
  // A termination is in the record at once. The last outputs follow when the run is cleaned up.
  const isFinal = !(await store.shard(record.shard).active.containsKey(keyOf(record)));
  const latest = await store.records.get(record.id);
  const own = latest?.run === record.run ? latest : record;
  return { record: own, index: laterOf(record.outputs, own.outputs), isFinal };
}

/** What a reader is shown goes into the record first. Progress can go back, and a termination must not. */
async function withPostedOutputs(store: Store, record: AlgorithmRecord): Promise<AlgorithmRecord> {
  const [{ outputs = NO_OUTPUTS } = {}] = await store.progress.read([record]);
  const lacks = (current: AlgorithmRecord): boolean => outputs.pages > (current.outputs?.pages ?? 0);
  if (!lacks(record)) return record;
  const latest = await store.records.update(record.id, (current) =>
    isSameRun(current, record) && current.status === 'STARTED' && lacks(current) ? { ...current, outputs } : undefined,
  );
  return isSameRun(latest, record) ? latest : record;
}

async function readPage(
  store: Store,
  record: AlgorithmRecord,
  index: OutputIndex,
  page: number,
): Promise<OutputPart[]> {
  return OUTPUT_PAGE.read((await readBlob(store, record, referTo(pageKey(index, page)))).text).parts;
}

async function readOutputLines(store: Store, record: AlgorithmRecord, stored: string): Promise<string> {
  const blob = await readBlob(store, record, stored);
  return blob.attachments ? joinLines(splitLines(blob.text).map((line) => jsonOf(packedIn(blob, line)))) : blob.text;
}

function readBlob(store: Store, record: AlgorithmRecord, stored: string): Promise<Blob> {
  return store.blobs.read(outputsOf(ownerOf(record)), stored, THRESHOLDS.clientOutageMsMax);
}

/** It ends with a check, so that one from another algorithm is refused, and not taken for a place in this one. */
function cursorOf({ run }: AlgorithmRecord, { page, part }: Place): string {
  return `${page}-${part}-${digest(`${run} ${page} ${part}`).slice(0, 8)}`;
}

function placeOf(record: AlgorithmRecord, cursor: string): Place {
  const [page = NaN, part = NaN] = String(cursor).split('-', 2).map(Number);
  if (cursorOf(record, { page, part }) === cursor) return { page, part };
  throw new DreyError(
    'INVALID_ARGUMENT',
    `The cursor is not one that the outputs of algorithm ${JSON.stringify(record.id)} gave. Leave it out to start again.`,
  );
}
