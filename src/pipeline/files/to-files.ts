import { randomUUID } from 'node:crypto';
import { DreyError, FatalError } from '../../core/errors.ts';
import { refuseUnknownOptions } from '../../core/options.ts';
import { checkColumns } from '../formats/parquet.ts';
import { defineSink, PUBLISHERS, type Sink, type SinkPart } from '../sink.ts';
import { csvEncoder, encodeJson, encodeLine, type CsvOptions, type Encoder } from './encoders.ts';
import { openStore } from './open-store.ts';
import { pathOf, type FileStore, type FileWriter } from './store.ts';

export type ToFilesOptions = { format?: 'lines' | 'json' } | ({ format: 'csv' } & CsvOptions);

const EXTENSIONS = { lines: 'txt', csv: 'csv', json: 'jsonl' };
/** All that a commit may delete. The "drey" keeps it from the parts that other tools write. */
const OWN_FILE = /^(part-\d{5,}\.drey\.(txt|csv|jsonl)|_drey-[\da-f-]{36}\.tmp)$/;
const HELD_LENGTH_MAX = 256 * 1024;
const CALLS_AT_ONCE = 16;

interface Receipt {
  staged: string;
  name: string;
  size: number;
}

interface Attempt extends Receipt {
  encode: Encoder;
  held: string;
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
  const { format = 'lines', ...csv }: { format?: keyof typeof EXTENSIONS } & CsvOptions = options ?? {};
  if (!Object.hasOwn(EXTENSIONS, format))
    throw new DreyError(
      'INVALID_ARGUMENT',
      `toFiles has no format ${JSON.stringify(format)}. Its formats are lines, csv and json.`,
    );
  const own = format === 'csv' ? ['columns', 'escapeFormulas'] : [];
  refuseUnknownOptions(options, ['format', ...own], `toFiles with format "${format}"`);
  checkColumns(csv.columns, 'toFiles');

  const receiptFor = ({ index, count }: Pick<SinkPart, 'index' | 'count'>): Receipt => ({
    staged: `_drey-${randomUUID()}.tmp`,
    name: `part-${String(index).padStart(Math.max(5, String(count).length), '0')}.drey.${EXTENSIONS[format]}`,
    size: 0,
  });

  async function drain(attempt: Attempt): Promise<void> {
    // A reader drops one byte-order mark.
    const mark = attempt.size === 0 && attempt.held.startsWith('\uFEFF') ? '\uFEFF' : '';
    const bytes = Buffer.from(mark + attempt.held);
    attempt.held = '';
    attempt.size += bytes.length;
    attempt.writer ??= await store.write(attempt.staged);
    await attempt.writer.write(bytes);
  }

  const sink = defineSink<unknown, Attempt, Receipt | undefined>({
    create: ({ signal }, part) => ({
      ...receiptFor(part),
      encode: format === 'csv' ? csvEncoder(csv) : format === 'json' ? encodeJson : encodeLine,
      held: '',
      signal,
    }),
    receive(attempt, item) {
      attempt.held += attempt.encode(item);
      return attempt.held.length > HELD_LENGTH_MAX ? drain(attempt) : undefined;
    },
    async complete(attempt) {
      if (attempt.held !== '') await drain(attempt);
      if (!attempt.writer) return undefined;
      await attempt.writer.close();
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
        const empty = receiptFor({ index: 0, count: 1 });
        await (await store.write(empty.staged)).close();
        parts.push(empty);
      }
      await publishAll(store, path, parts);
    },
  });
  PUBLISHERS.set(sink, (receipts) => publish(store, receipts));
  return sink;
}
