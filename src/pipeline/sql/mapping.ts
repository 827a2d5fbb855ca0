import { DreyError } from '../../core/errors.ts';
import { refuseUnknownOptions } from '../../core/options.ts';
import { fileSetOf, type FileSet } from '../files/file-set.ts';
import { FILE_OPTIONS } from '../files/from-files.ts';
import { openStore } from '../files/open-store.ts';
import { TEXT_OPTIONS, type TextOptions } from '../formats/text/index.ts';
import { avroReader } from './readers/avro.ts';
import { parquetReader } from './readers/parquet.ts';
import type { Reader } from './readers/reader.ts';
import { textReader } from './readers/text.ts';

/** A column as a statement gives it. */
export interface Declared {
  name: string;
  field: string;
  type: string;
  place: string;
}

export interface Mapping {
  name: string;
  /** As messages give it. */
  title: string;
  declared: Declared[];
  files: FileSet;
  reader: Reader;
}

const READERS = new Map<unknown, (options: TextOptions) => Reader>([
  ['csv', (options) => textReader('csv', options)],
  ['json-flat', (options) => textReader('json', options)],
  ['avro', avroReader],
  ['parquet', parquetReader],
  ['json-array', (options) => textReader('json-array', options)],
  ['lines', (options) => textReader('lines', options)],
  ['text', (options) => textReader('text', options)],
]);
const OPTIONS = ['path', 'sharedFileSystem', ...FILE_OPTIONS, ...TEXT_OPTIONS];
const FLAGS = ['sharedFileSystem', 'ignoreFileNotFound', 'recursive', 'partitionColumns', 'header'];
const COUNTS = ['splitBytes', 'skipLines'];

/** What stands in the place of Hadoop's options. The first that matches is meant. */
const VARIABLES: [RegExp, string][] = [
  [/^fs\.s3.*region/, 'AWS_REGION'],
  [/^fs\.s3.*(endpoint|path\.style)/, 'AWS_ENDPOINT_URL'],
  [/^fs\.s3.*token/, 'AWS_SESSION_TOKEN'],
  [/^fs\.s3/, 'AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY'],
  [/^fs\.(azure|adl).*sas/, 'AZURE_STORAGE_SAS_TOKEN'],
  [/^fs\.(azure|adl)/, 'AZURE_STORAGE_KEY or AZURE_STORAGE_CONNECTION_STRING'],
  [/^(fs\.gs|google\.cloud)\./, 'GOOGLE_APPLICATION_CREDENTIALS'],
  [/^fs\./, 'HADOOP_USER_NAME, and name the host in the path'],
];

function refuse(message: string): never {
  throw new DreyError('INVALID_ARGUMENT', message);
}

export function mappingOf(name: string, title: string, given: Map<string, unknown>, declared: Declared[]): Mapping {
  function optionOf([key, value]: [string, unknown]): [string, unknown] {
    const variable = VARIABLES.find(([pattern]) => pattern.test(key))?.[1];
    if (variable)
      refuse(`${title} cannot take the option "${key}", since credentials come from the environment. Set ${variable}.`);
    const option = OPTIONS.find((known) => known.toLowerCase() === key.toLowerCase()) ?? key;
    if (typeof value !== 'string') return [option, value ?? undefined];
    if (COUNTS.includes(option)) return [option, /^\d+$/.test(value) ? Number(value) : value];
    if (option === 'delimiter') return [option, value.replace('\\t', '\t')];
    if (!FLAGS.includes(option)) return [option, value];
    if (!/^(true|false)$/i.test(value)) refuse(`The option ${option} of ${title} must be 'true' or 'false'.`);
    return [option, value.toLowerCase() === 'true'];
  }

  const options = Object.fromEntries(Array.from(given, optionOf));
  refuseUnknownOptions(options, OPTIONS, title);
  const { path, format, header, encoding, delimiter, skipLines } = options;
  const store = openStore(path, title);
  const open = READERS.get(format);
  const lack = format === undefined ? 'needs a format' : `has no format ${JSON.stringify(format)}`;
  if (!open) refuse(`${title} ${lack}. The formats are ${[...READERS.keys()].join(', ')}.`);
  const stray = TEXT_OPTIONS.find((key) => options[key] !== undefined);
  if (stray && (format === 'avro' || format === 'parquet'))
    refuse(`The option ${stray} of ${title} is not for ${format}.`);
  const twice = declared.find(
    (one, i) => i > declared.findIndex(({ name: other }) => other.toLowerCase() === one.name.toLowerCase()),
  );
  if (twice) refuse(`${title} has the column "${twice.name}" twice.`);
  const names = header === false && declared.length > 0 ? declared.map(({ field }) => field) : header;
  const reader = open({ header: names, encoding, delimiter, skipLines } as TextOptions);
  return { name, title, declared, reader, files: fileSetOf(path as string, store, reader.format, options, title) };
}
