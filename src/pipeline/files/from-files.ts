import { posix } from 'node:path';
import { DreyError, FatalError, messageOf } from '../../core/errors.ts';
import { checkInteger, refuseUnknownOptions } from '../../core/options.ts';
import type { TaskContext } from '../../tasks/context.ts';
import { fromTagged } from '../../tasks/values/tagging.ts';
import { avroFormat } from '../formats/avro.ts';
import type { AvroOptions } from '../formats/avro-type.ts';
import type { TimeOptions } from '../formats/exact.ts';
import type { Format, SourceFile } from '../formats/format.ts';
import { parquetFormat } from '../formats/parquet.ts';
import { TEXT_OPTIONS, textFormat, type TextOptions } from '../formats/text/index.ts';
import { flowFrom, type Batches, type PlanSource } from '../plan/flow.ts';
import { stageOf, type Stage } from '../stages/stage.ts';
import { openStore } from './open-store.ts';
import { partitionOf, withPartition } from './partitions.ts';
import { pathOf, type FileStore, type StoredFile } from './store.ts';

/** Opening a file takes time however small it is, so it counts as at least this share of a split. */
const FILES_PER_SPLIT_MAX = 256;
/** Past this many, splits grow instead. */
const DEFAULT_SPLITS_MAX = 2000;
/** Large files that come to no more splits than this are cut by the task that plans. */
const SPLITS_PLANNED_ALONE = 4;
const FILE_OPTIONS = ['format', 'glob', 'recursive', 'ignoreFileNotFound', 'splitBytes', 'partitionColumns'];

export interface FromFilesOptions {
  /** Matched against each file's name, or, if it has a slash, against its path within the folder. Default: all. */
  glob?: string;
  /** Reads the folders within too. Default: as `partitionColumns`. */
  recursive?: boolean;
  /** Gives no items, rather than an error, if no file matches. Default: false. */
  ignoreFileNotFound?: boolean;
  /** About how much one task reads. Default: 8 MiB from a local folder, 32 MiB from other stores. */
  splitBytes?: number;
  /** Adds the values of a file's `key=value` folders to each of its rows, as strings. Default: false. */
  partitionColumns?: boolean;
}

type AnyOptions = FromFilesOptions & AvroOptions & { format?: string; columns?: unknown };
type Split = { file: StoredFile; part?: unknown }[];
/** A large file, or a range of one, that a task must look at before it can be cut. */
type Draft = { file: StoredFile; splitBytes: number; range?: [from: number, to: number] };

function formatOf(options: AnyOptions): Format {
  const { format = 'lines', timestamps = 'date', partitionColumns } = options ?? {};
  if (timestamps !== 'date' && timestamps !== 'string')
    throw new DreyError('INVALID_ARGUMENT', 'The option timestamps must be "date" or "string".');
  if (partitionColumns && (format === 'lines' || format === 'text'))
    throw new DreyError(
      'INVALID_ARGUMENT',
      `partitionColumns needs a format with rows, such as csv, and not "${format}".`,
    );
  const allow = (own: readonly string[]): void =>
    refuseUnknownOptions(options, [...FILE_OPTIONS, ...own], `fromFiles with format "${format}"`);
  switch (format) {
    case 'avro':
      allow(['logicalTypes', 'timestamps']);
      return avroFormat({ timestamps, logicalTypes: options.logicalTypes ?? options.timestamps !== undefined });
    case 'parquet':
      allow(['columns', 'timestamps']);
      return parquetFormat(options.columns, { timestamps });
    case 'lines':
    case 'text':
    case 'csv':
    case 'json-array':
    case 'json': {
      allow(TEXT_OPTIONS);
      const own = Object.entries(options).filter(([key]) => !FILE_OPTIONS.includes(key));
      const text = textFormat(format, Object.fromEntries(own));
      return format === 'json' ? revivingTags(text) : text;
    }
    default:
      throw new DreyError(
        'INVALID_ARGUMENT',
        `fromFiles has no format ${JSON.stringify(format)}. Its formats are lines, text, csv, json, json-array, avro and parquet.`,
      );
  }
}

/** Each line of the files in a folder, or with `text`, each whole file. */
export function fromFiles(
  path: string,
  options?: FromFilesOptions & TextOptions & { format?: 'lines' | 'text' },
): Stage<string>;
/** Each row of CSV files, keyed by the header. `Row` is taken on trust. */
export function fromFiles<Row extends { [Key in keyof Row]: string } = Record<string, string>>(
  path: string,
  options: FromFilesOptions & TextOptions & { format: 'csv' },
): Stage<Row>;
/** Each value of JSON Lines files, or with `json-array`, each item of the array that each file holds. `Item` is taken on trust. */
export function fromFiles<Item = unknown>(
  path: string,
  options: FromFilesOptions & TextOptions & { format: 'json' | 'json-array' },
): Stage<Item>;
/** Each record of Avro or Parquet files. Of Parquet, only the bytes of `columns` are fetched. `Row` is taken on trust. */
export function fromFiles<Row = Record<string, unknown>>(
  path: string,
  options: FromFilesOptions &
    (({ format: 'avro' } & AvroOptions) | ({ format: 'parquet'; columns?: readonly string[] } & TimeOptions)),
): Stage<Row>;
/** Each item of files whose format is known only at run time. */
export function fromFiles(
  path: string,
  options: FromFilesOptions &
    TextOptions & { format?: 'lines' | 'text' | 'csv' | 'json' | 'json-array' | 'avro' | 'parquet' },
): Stage<unknown>;
export function fromFiles(path: string, options: AnyOptions = {}): Stage<unknown> {
  const store = openStore(path, 'fromFiles');
  const format = formatOf(options);
  const { glob = '*', partitionColumns = false, recursive = partitionColumns, ignoreFileNotFound = false } = options;
  if (typeof glob !== 'string' || glob === '')
    throw new DreyError('INVALID_ARGUMENT', 'The glob of fromFiles must be a pattern such as "*.csv".');
  if (options.splitBytes !== undefined) checkInteger(options.splitBytes, 'The splitBytes of fromFiles', 1);

  const sourceOf = (file: StoredFile): SourceFile => ({
    name: pathOf(path, file.name),
    size: file.size,
    partition: partitionColumns ? partitionOf(pathOf(path, file.name)) : undefined,
    async *read(from = 0, to = file.size) {
      if (from < Math.min(to, file.size)) yield* store.read(file, from, Math.min(to, file.size));
    },
  });

  async function splits(_: TaskContext, parallelism: number | undefined): Promise<(Split | Draft)[]> {
    const files = await selectFiles(store, glob, recursive);
    if (files.length === 0 && !ignoreFileNotFound)
      throw new FatalError(`No file in ${path} matches "${glob}". Check both, or set recursive or ignoreFileNotFound.`);
    const totalBytes = files.reduce((sum, { size }) => sum + size, 0);
    const evenBytes = parallelism
      ? totalBytes / parallelism
      : Math.max(store.splitBytes, totalBytes / DEFAULT_SPLITS_MAX);
    const splitBytes = options.splitBytes ?? Math.max(1, Math.ceil(evenBytes));
    const largeBytes = files.reduce((sum, { size }) => (size > splitBytes ? sum + size : sum), 0);
    const planned: (Split | Draft)[] = [];
    let roomBytes = 0;
    for (const file of files) {
      if (file.size > splitBytes) {
        if (largeBytes <= SPLITS_PLANNED_ALONE * splitBytes) {
          for (const part of await format.split(sourceOf(file), splitBytes)) planned.push([{ file, part }]);
        } else if (format.survey) {
          for (let from = 0; from < file.size; from += splitBytes)
            planned.push({ file, splitBytes, range: [from, from + splitBytes] });
        } else planned.push({ file, splitBytes });
        roomBytes = 0;
        continue;
      }
      const weight = Math.max(file.size, splitBytes / FILES_PER_SPLIT_MAX);
      if (weight > roomBytes) {
        planned.push([]);
        roomBytes = splitBytes;
      }
      (planned.at(-1) as Split).push({ file });
      roomBytes -= weight;
    }
    return planned;
  }

  async function* read(split: unknown, ctx: TaskContext): Batches {
    for (const { file, part } of split as Split) {
      const source = sourceOf(file);
      for await (const batch of format.read(source, part)) {
        ctx.signal.throwIfAborted();
        yield source.partition ? batch.map((row) => withPartition(row, source)) : batch;
      }
    }
  }
  const survey: PlanSource['survey'] = {
    isNeeded: (split) => !Array.isArray(split),
    run: ({ file, splitBytes, range }: Draft) =>
      range ? format.survey!.run(sourceOf(file), ...range) : format.split(sourceOf(file), splitBytes),
    settle: (drafts: Draft[], findings) =>
      drafts.flatMap(({ file, splitBytes, range }, i): Split[] => {
        if (range && range[0] > 0) return [];
        const parts = range
          ? format.survey!.settle(findings.slice(i, i + Math.ceil(file.size / splitBytes)))
          : (findings[i] as unknown[]);
        return parts.map((part) => [{ file, part }]);
      }),
  };
  return stageOf(flowFrom({ splits, read, survey }));
}

const HIDDEN = /^[._]/;

/** The files that a glob names, in order. One without a slash is matched against the last segment of a name. */
async function selectFiles(store: FileStore, glob: string, recursive: boolean): Promise<StoredFile[]> {
  const { default: picomatch } = await import('picomatch');
  const pattern = glob.replace(/^\.\//, '');
  const isDeep = pattern.includes('/');
  const matches = picomatch(pattern, { dot: true });
  const hiddenOnes = pattern.split('/').filter((segment) => /(^|[{,])[._]/.test(segment));
  const isNamed = picomatch(hiddenOnes, { dot: true });
  const isWanted = ({ name }: StoredFile): boolean =>
    name === '' ||
    (matches(isDeep ? name : posix.basename(name)) &&
      name.split('/').every((segment) => !HIDDEN.test(segment) || isNamed(segment)));
  const files = await store.list(recursive || isDeep || pattern === '**');
  return files.filter(isWanted).sort((a, b) => (a.name < b.name ? -1 : 1));
}

/** Restores the values that JSON lacks, such as a Date, as `toFiles` writes them. */
function revivingTags(json: Format): Format {
  return {
    ...json,
    async *read(file, part) {
      function revive(item: unknown): unknown {
        try {
          return fromTagged(item);
        } catch (error) {
          throw new FatalError(`${file.name}: ${messageOf(error)}`);
        }
      }
      for await (const batch of json.read(file, part)) yield batch.map(revive);
    },
  };
}
