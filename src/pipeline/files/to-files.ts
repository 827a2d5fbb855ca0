import { randomUUID } from 'node:crypto';
import { DreyError, FatalError } from '../../core/errors.ts';
import { refuseUnknownOptions } from '../../core/options.ts';
import { columnOf } from '../formats/parquet-types.ts';
import { checkColumns } from '../formats/parquet.ts';
import { defineSink, PUBLISHERS, type Sink, type SinkPart } from '../sink.ts';
import { csvEncoder, encodeJson, encodeLine, textEncoder, type CsvOptions, type Encoder } from './encoders.ts';
import { openStore } from './open-store.ts';
import { parquetEncoder, type ParquetOptions } from './parquet-encoder.ts';
import { pathOf, type FileStore, type FileWriter } from './store.ts';

export type ToFilesOptions =
  | { format?: 'lines' | 'json'; compression?: 'gzip' }
  | ({ format: 'csv'; compression?: 'gzip' } & CsvOptions)
  | ({ format: 'parquet' } & ParquetOptions);

const EXTENSIONS = { lines: 'txt', csv: 'csv', json: 'jsonl', parquet: 'parquet' };
const OWN_OPTIONS = {
  lines: ['compression'],
  json: ['compression'],
  csv: ['compression', 'columns', 'escapeFormulas'],
  parquet: ['columns', 'types'],
};
/** All that a commit may delete. The "drey" keeps it from the parts that other tools write. */
const OWN_FILE = /^(part-\d{5,}\.drey\.((txt|csv|jsonl)(\.gz)?|parquet)|_drey-[\da-f-]{36}\.tmp)$/;
const CALLS_AT_ONCE = 16;

interface Receipt {
  staged: string;
  name: string;
  size: number;
}

interface Attempt extends Receipt {
  encoder: Encoder;
  hasItems?: boolean;
  signal: AbortSignal;
  writer?: FileWriter;
  isComplete?: boolean;
}

async function forAll<Item>(items: Item[], act: (item: Item) => Promise<void>): Promise<void> {
  for (let at = 0; at < items.length; at += CALLS_AT_ONCE)
    await Promise.all(items.slice(at, at + CALLS_AT_ONCE).map(act));
}

function publish(store: FileStore, parts: (Receipt | undefined)[]): Promise<void> {
  return forAll(parts, async (part) => part && store.publish(part.staged, part.name));
}

/** Every step can be repeated, also by two attempts at once. */
async function publishAll(store: FileStore, path: string, parts: Receipt[]): Promise<void> {
  const list = async (): Promise<Map<string, number>> =>
    new Map((await store.list(false)).map(({ name, size }) => [name, size]));
  let sizes = await list();
  const staged = parts.filter((part) => sizes.has(part.staged));
  if (staged.length > 0) sizes = await publish(store, staged).then(list);
  for (const { name, size } of parts) {
    if (sizes.get(name) !== size)
      throw new FatalError(
        `${pathOf(path, name)} was lost before it was published. Give each running pipeline a folder of its own.`,
      );
    sizes.delete(name);
  }
  const stale = [...sizes.keys()].filter((name) => OWN_FILE.test(name));
  await forAll(stale, (name) => store.remove(name));
}

/** Writes the items to numbered parts in a folder, which replace those of an earlier run once all are complete. */
export function toFiles(path: string, options: ToFilesOptions = {}): Sink<unknown> {
  const store = openStore(path, 'toFiles');
  const {
    format = 'lines',
    compression,
    ...own
  }: { format?: keyof typeof EXTENSIONS; compression?: 'gzip' } & CsvOptions & ParquetOptions = options ?? {};
  if (!Object.hasOwn(EXTENSIONS, format))
    throw new DreyError(
      'INVALID_ARGUMENT',
      `toFiles has no format ${JSON.stringify(format)}. Its formats are lines, csv, json and parquet.`,
    );
  refuseUnknownOptions(options, ['format', ...OWN_OPTIONS[format]], `toFiles with format "${format}"`);
  checkColumns(own.columns, 'toFiles');
  for (const [name, type] of Object.entries(own.types ?? {})) columnOf(name, type);
  if (compression !== undefined && compression !== 'gzip')
    throw new DreyError('INVALID_ARGUMENT', 'The compression of toFiles can only be "gzip".');

  const receiptFor = ({ index, count }: Pick<SinkPart, 'index' | 'count'>): Receipt => ({
    staged: `_drey-${randomUUID()}.tmp`,
    name: `part-${String(index).padStart(Math.max(5, String(count).length), '0')}.drey.${EXTENSIONS[format]}${compression ? '.gz' : ''}`,
    size: 0,
  });

  const newEncoder = async (): Promise<Encoder> =>
    format === 'parquet'
      ? parquetEncoder(own)
      : textEncoder(format === 'csv' ? csvEncoder(own) : format === 'json' ? encodeJson : encodeLine, compression);

  async function drain(attempt: Receipt & Pick<Attempt, 'encoder' | 'writer'>, isLast: boolean): Promise<void> {
    const bytes = attempt.encoder.take(isLast);
    attempt.size += bytes.length;
    attempt.writer ??= await store.write(attempt.staged);
    if (bytes.length > 0) await attempt.writer.write(bytes);
    if (isLast) await attempt.writer.close();
  }

  const sink = defineSink<unknown, Attempt, Receipt | undefined>({
    create: async ({ signal }, part) => ({ ...receiptFor(part), encoder: await newEncoder(), signal }),
    receive(attempt, item) {
      attempt.hasItems = true;
      return attempt.encoder.add(item) ? drain(attempt, false) : undefined;
    },
    async complete(attempt) {
      if (!attempt.hasItems) return undefined;
      await drain(attempt, true);
      attempt.signal.throwIfAborted();
      attempt.isComplete = true;
      return { staged: attempt.staged, name: attempt.name, size: attempt.size };
    },
    async destroy({ writer, isComplete, staged }) {
      if (!writer || isComplete) return;
      await writer.abort();
      // Its failure must not hide the attempt's own, and the next commit removes the file anyway.
      await store.remove(staged).catch(() => {});
    },
    async commit(receipts) {
      const parts = receipts.filter((receipt) => receipt !== undefined);
      if (parts.length === 0) {
        // So that the folder reads back as no items, rather than as no files.
        const empty = { ...receiptFor({ index: 0, count: 1 }), encoder: await newEncoder() };
        await drain(empty, true);
        parts.push(empty);
      }
      await publishAll(store, path, parts);
    },
  });
  PUBLISHERS.set(sink, (receipts) => publish(store, receipts));
  return sink;
}
