import { DreyError, FatalError, messageOf } from '../../core/errors.ts';
import { refuseUnknownOptions } from '../../core/options.ts';
import type { TaskContext } from '../../tasks/context.ts';
import { fromTagged } from '../../tasks/values/tagging.ts';
import { avroFormat } from '../formats/avro.ts';
import type { AvroOptions } from '../formats/avro-type.ts';
import type { TimeOptions } from '../formats/exact.ts';
import type { Format } from '../formats/format.ts';
import { parquetFormat } from '../formats/parquet.ts';
import { TEXT_OPTIONS, textFormat, type TextOptions } from '../formats/text/index.ts';
import { flowFrom, type Batches, type PlanSource } from '../plan/flow.ts';
import { stageOf, type Stage } from '../stages/stage.ts';
import { fileSetOf, type FromFilesOptions, type Split } from './file-set.ts';
import { openStore } from './open-store.ts';
import { withPartition } from './partitions.ts';

export const FILE_OPTIONS = ['format', 'glob', 'recursive', 'ignoreFileNotFound', 'splitBytes', 'partitionColumns'];

type AnyOptions = FromFilesOptions & AvroOptions & { format?: string; columns?: unknown };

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
  const files = fileSetOf(path, store, format, options, 'fromFiles');

  async function* read(split: unknown, ctx: TaskContext): Batches {
    for (const { file, part } of split as Split) {
      const source = files.sourceOf(file);
      for await (const batch of format.read(source, part)) {
        ctx.signal.throwIfAborted();
        yield source.partition ? batch.map((row) => withPartition(row, source)) : batch;
      }
    }
  }
  const splits: PlanSource['splits'] = async (_, parallelism) => files.splitsOf(await files.list(), parallelism);
  return stageOf(flowFrom({ splits, read, survey: files.survey }));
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
