import { appendFileSync } from 'node:fs';
import { FatalError } from '../../../core/errors.ts';
import type { Format, SourceFile } from '../../formats/format.ts';
import type { Cell, Column } from '../casts.ts';
import { quoteText, type Database } from '../database.ts';
import type { JsonShape } from '../json-shape.ts';

/** About the most that a task keeps on its disk. A file that cannot be split is taken in pieces of this size. */
export const PIECE_BYTES = 48 * 2 ** 20;
export const DECIMAL_DIGITS_MAX = 38;

/** The types that each field was seen to have. For JSON they are shapes, as JSON. */
export type Sample = Map<string, Set<string>>;

/** A nested column of JSON has its shape, against which its values are checked. */
export type ScannedColumn = Column & { shape?: JsonShape };

/** What a query needs of a mapping. */
export interface Scan {
  columns: ScannedColumn[];
  /** Of all the mapping's columns, in lower case. */
  fields: Set<string>;
  /** Every column of the mapping is meant, so a field that its sample lacked would be dropped. */
  isWhole: boolean;
}

/** Some rows of one file, in a local one that DuckDB can read. */
export interface Piece {
  file: SourceFile;
  /** The local file that is read, and any other that goes with it. */
  paths: string[];
  sizeBytes: number;
  /** As it stands after FROM. */
  relation: string;
  /** For each column of the scan that the file has. */
  cells: (Cell | undefined)[];
  /** If DuckDB is to parse the file's own bytes: the same rows by way of our parser, which has the last word. */
  reparse?(this: void): Promise<Piece>;
  /** Throws an error that gives the place of one of its rows. */
  blame(this: void, index: number, cause: string): Promise<void>;
}

/** Brings one format's files to DuckDB. */
export interface Reader {
  format: Format;
  /** Whether its files say what type each field has. */
  isTyped: boolean;
  /** Whether each record names its own fields, as in JSON. */
  isSparse: boolean;
  /** `needsType` tells the fields whose values are worth a look. */
  sample(database: Database, file: SourceFile, sample: Sample, needsType: (field: string) => boolean): Promise<void>;
  piecesOf(database: Database, file: SourceFile, part: unknown, scan: Scan): AsyncIterable<Piece>;
}

export function note(sample: Sample, field: string, type?: string): void {
  const types = sample.get(field) ?? sample.set(field, new Set()).get(field)!;
  if (type !== undefined) types.add(type);
}

/** The field that each column reads. One that no column names exactly may differ in case. */
export function matchFields(
  columns: readonly Pick<Column, 'field' | 'hasTwin'>[],
  fields: readonly string[],
): (string | undefined)[] {
  const [given, named] = [new Set(fields), new Set(columns.map(({ field }) => field))];
  const spare = new Map(fields.filter((field) => !named.has(field)).map((field) => [field.toLowerCase(), field]));
  return columns.map(({ field, hasTwin }) =>
    given.has(field) ? field : hasTwin ? undefined : spare.get(field.toLowerCase()),
  );
}

/** What is wrong with a file or a record that has these fields, if anything. */
export function strayIn(fields: readonly string[], { columns, isWhole }: Scan): string | undefined {
  const matched = new Set(isWhole ? matchFields(columns, fields) : fields);
  const stray = fields.find((field) => !matched.has(field));
  return (
    stray &&
    `it has a column ${JSON.stringify(stray.slice(0, 80))}, which the sample lacked. Declare the mapping's columns`
  );
}

/** A file that lacks every column is another table, or has no header. */
export function refuseStranger({ name }: SourceFile, fields: readonly string[], scan: Scan): void {
  if (fields.length === 0 || fields.some((field) => scan.fields.has(field.toLowerCase()))) return;
  throw new FatalError(
    `${name} has none of the mapping's columns, but ${fields.join(', ').slice(0, 200)}. Give it a header, or leave it out with a glob.`,
  );
}

/** Takes JSON objects whose keys are c0, c1 and so on, one for each cell. `blame` numbers them from the first. */
export async function* piecesOfLines(
  database: Database,
  batches: AsyncIterable<string[]>,
  { file, cells, blame }: Pick<Piece, 'file' | 'cells' | 'blame'>,
  bytesMax: number = PIECE_BYTES,
): AsyncGenerator<Piece> {
  // DuckDB undoes the escapes of a BLOB only in a cast, which its cell must make.
  const fields = cells.map((cell, i): [string, string] => [
    `c${i}`,
    cell?.type.replaceAll(/\bBLOB\b(?!")/g, 'VARCHAR') ?? 'JSON',
  ]);
  let [path, sizeBytes, lengthMax, first, count] = [database.newPath(), 0, 0, 0, 0];
  const pieceOf = (before: number): Piece => ({
    file,
    paths: [path],
    sizeBytes,
    cells,
    // A character takes up to three bytes.
    relation: jsonRelation(path, fields, 3 * lengthMax),
    blame: (index, cause) => blame(before + index, cause),
  });
  appendFileSync(path, '');
  for await (const lines of batches) {
    if (sizeBytes >= bytesMax) {
      yield pieceOf(first);
      [path, sizeBytes, lengthMax, first] = [database.newPath(), 0, 0, count];
    }
    const text = `${lines.join('\n')}\n`;
    appendFileSync(path, text);
    [sizeBytes, lengthMax, count] = [sizeBytes + text.length, Math.max(lengthMax, text.length), count + lines.length];
  }
  yield pieceOf(first);
}

export function jsonRelation(path: string, fields: [name: string, type: string][], lineBytesMax: number): string {
  const columns = fields.map(([name, type]) => `${quoteText(name)}: ${quoteText(type)}`).join() || `'#': 'JSON'`;
  return `read_json(${quoteText(path)}, format = 'newline_delimited', records = true, auto_detect = false, hive_partitioning = false,
    columns = {${columns}}, maximum_object_size = ${Math.max(lineBytesMax, 2 ** 20)})`;
}

/** As DuckDB reads a BLOB from text. */
export function blobText(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString('hex').replace(/../g, '\\x$&');
}

/** As DuckDB reads a time from text. It takes no plus before a year, and counts years before the first as ISO 8601 does. */
export function timeText(time: Date | string): string {
  return (typeof time === 'string' ? time : time.toISOString()).replace(/^\+/, '');
}
