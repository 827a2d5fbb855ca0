import { posix } from 'node:path';
import { DreyError, FatalError } from '../../core/errors.ts';
import { checkInteger } from '../../core/options.ts';
import type { Format, SourceFile } from '../formats/format.ts';
import type { PlanSource } from '../plan/flow.ts';
import { partitionOf } from './partitions.ts';
import { pathOf, type FileStore, type StoredFile } from './store.ts';

/** Opening a file takes time however small it is, so it counts as at least this share of a split. */
const FILES_PER_SPLIT_MAX = 256;
/** Past this many, splits grow instead. */
const DEFAULT_SPLITS_MAX = 2000;
/** Large files that come to no more splits than this are cut by the task that plans. */
const SPLITS_PLANNED_ALONE = 4;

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

export type Split = { file: StoredFile; part?: unknown }[];
/** A large file, or a range of one, that a task must look at before it can be cut. */
type Draft = { file: StoredFile; splitBytes: number; range?: [from: number, to: number] };

/** The files that a path and a glob name, and how they are shared out between tasks. */
export interface FileSet {
  /** In the order of their names. */
  list(): Promise<StoredFile[]>;
  sourceOf(this: void, file: StoredFile): SourceFile;
  splitsOf(files: StoredFile[], parallelism: number | undefined, defaultBytes?: number): Promise<(Split | Draft)[]>;
  survey: NonNullable<PlanSource['survey']>;
}

export function fileSetOf(
  path: string,
  store: FileStore,
  format: Format,
  options: FromFilesOptions,
  caller: string,
): FileSet {
  const { glob = '*', partitionColumns = false, recursive = partitionColumns, ignoreFileNotFound = false } = options;
  if (typeof glob !== 'string' || glob === '')
    throw new DreyError('INVALID_ARGUMENT', `The glob of ${caller} must be a pattern such as "*.csv".`);
  if (options.splitBytes !== undefined) checkInteger(options.splitBytes, `The splitBytes of ${caller}`, 1);

  const sourceOf = (file: StoredFile): SourceFile => ({
    name: pathOf(path, file.name),
    size: file.size,
    partition: partitionColumns ? partitionOf(pathOf(path, file.name)) : undefined,
    async *read(from = 0, to = file.size) {
      if (from < Math.min(to, file.size)) yield* store.read(file, from, Math.min(to, file.size));
    },
  });

  async function list(): Promise<StoredFile[]> {
    const files = await selectFiles(store, glob, recursive);
    if (files.length === 0 && !ignoreFileNotFound)
      throw new FatalError(`No file in ${path} matches "${glob}". Check both, or set recursive or ignoreFileNotFound.`);
    return files;
  }

  async function splitsOf(
    files: StoredFile[],
    parallelism: number | undefined,
    defaultBytes: number = store.splitBytes,
  ): Promise<(Split | Draft)[]> {
    const totalBytes = files.reduce((sum, { size }) => sum + size, 0);
    const evenBytes = parallelism ? totalBytes / parallelism : Math.max(defaultBytes, totalBytes / DEFAULT_SPLITS_MAX);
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

  const survey: FileSet['survey'] = {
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
  return { list, sourceOf, splitsOf, survey };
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
