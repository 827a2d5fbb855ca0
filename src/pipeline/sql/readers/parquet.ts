import { open } from 'node:fs/promises';
import type { FileMetaData, SchemaTree } from 'hyparquet';
import { FatalError } from '../../../core/errors.ts';
import { inParallel } from '../../../core/timing.ts';
import { watchForDamage } from '../../formats/binary.ts';
import type { SourceFile } from '../../formats/format.ts';
import { FOOTER_GUESS_BYTES, parquetFormat, rangesOf, type Groups } from '../../formats/parquet.ts';
import { quoteName, quoteText, type Database, type Field } from '../database.ts';
import { DECIMAL_DIGITS_MAX, matchFields, note, refuseStranger, strayIn, type Reader } from './reader.ts';

type Range = [from: number, to: number];

const FETCHES_MAX = 8;
/** DuckDB numbers the rows in a column of this name, unless the file has its own. */
const ROW_NUMBER = 'file_row_number';

/** A local file with the size and the footer of a Parquet file, and holes where its data would be. */
interface Copy {
  path: string;
  metadata: FileMetaData;
  /** Its columns as the file names them, and as DuckDB does. */
  names: string[];
  fields: Field[];
  /** Those with decimals that DuckDB would misread. */
  tooWide: string[];
}

function relationOf(path: string): string {
  return `read_parquet(${quoteText(path)}, hive_partitioning = false)`;
}

function hasWideDecimal({ element: { logical_type: logical, precision = 0 }, children }: SchemaTree): boolean {
  return (
    (logical?.type === 'DECIMAL' ? logical.precision : precision) > DECIMAL_DIGITS_MAX || children.some(hasWideDecimal)
  );
}

/** `described` has the fields of the schemas that were met before. */
async function copyFooter(database: Database, source: SourceFile, described: Map<string, Field[]>): Promise<Copy> {
  const { parquetMetadataAsync, parquetSchema } = await import('hyparquet');
  const { file, blame } = watchForDamage(source, 'Parquet');
  const path = database.newPath();
  const handle = await open(path, 'w');
  try {
    await handle.write('PAR1');
    async function slice(from: number, to?: number): Promise<ArrayBuffer> {
      const bytes = await rangesOf(file).slice(from, to);
      await handle.write(new Uint8Array(bytes), 0, bytes.byteLength, from);
      return bytes;
    }
    const metadata = await parquetMetadataAsync(
      { byteLength: file.size, slice },
      { initialFetchSize: FOOTER_GUESS_BYTES },
    ).catch(blame);
    const names = parquetSchema(metadata).children.map(({ element }) => element.name);
    const schema = JSON.stringify([metadata.schema, metadata.key_value_metadata?.find(({ key }) => key === 'geo')]);
    if (!described.has(schema)) described.set(schema, await database.describe(`FROM ${relationOf(path)}`).catch(blame));
    const tooWide = parquetSchema(metadata)
      .children.filter(hasWideDecimal)
      .map(({ element }) => element.name);
    return { path, metadata, names, fields: described.get(schema)!, tooWide };
  } finally {
    await handle.close();
  }
}

/** Where some columns of some row groups lie, with neighbours joined. */
function rangesIn(groups: FileMetaData['row_groups'], names: Set<string | undefined>): Range[] {
  const ranges: Range[] = [];
  for (const { meta_data: chunk } of groups.flatMap(({ columns }) => columns)) {
    if (!chunk || !names.has(chunk.path_in_schema[0])) continue;
    const offsets = [chunk.dictionary_page_offset, chunk.data_page_offset].map(Number).filter((offset) => offset > 0);
    const from = Math.min(...offsets);
    const to = from + Number(chunk.total_compressed_size);
    if (ranges.at(-1)?.[1] === from) ranges.at(-1)![1] = to;
    else if (from < to) ranges.push([from, to]);
  }
  return ranges;
}

function rowsIn(groups: FileMetaData['row_groups']): number {
  return groups.reduce((sum, group) => sum + Number(group.num_rows), 0);
}

export function parquetReader(): Reader {
  const described = new Map<string, Field[]>();
  return {
    format: parquetFormat(undefined),
    isTyped: true,
    isSparse: false,
    async sample(database, file, sample, needsType) {
      const { names, fields } = await copyFooter(database, file, described);
      const bytes = names.filter((name, i) => fields[i]!.type === 'BLOB' && needsType(name));
      // Older writers do not mark their strings as such.
      let texts = bytes;
      for await (const rows of bytes.length > 0 ? parquetFormat(bytes).read(file, [0, 1]) : [])
        texts = texts.filter((name) =>
          rows.every((row) => !((row as Record<string, unknown>)[name] instanceof Uint8Array)),
        );
      names.forEach((name, i) => note(sample, name, texts.includes(name) ? 'VARCHAR' : fields[i]!.type));
    },
    async *piecesOf(database, file, part, scan) {
      const { path, metadata, names, fields, tooWide } = await copyFooter(database, file, described);
      refuseStranger(file, names, scan);
      const stray = strayIn(names, scan);
      if (stray) throw new FatalError(`${file.name}: ${stray}.`);
      let [from, to] = (part as Groups | undefined) ?? [0, Infinity];
      if (names.some((name) => name.toLowerCase() === ROW_NUMBER)) {
        if (from > 0) return;
        [from, to] = [0, Infinity];
      }
      const groups = metadata.row_groups.slice(from, to);
      const matched = matchFields(scan.columns, names);
      const wide = tooWide.find((name) => matched.includes(name));
      if (wide)
        throw new FatalError(
          `${file.name}: the decimals of "${wide}" have more than DuckDB's ${DECIMAL_DIGITS_MAX} digits. Leave it out, or use fromFiles.`,
        );
      const ranges = rangesIn(groups, new Set(matched));
      const handle = await open(path, 'r+');
      try {
        await inParallel(ranges, FETCHES_MAX, async ([start, end]) => {
          for await (const bytes of file.read(start, end))
            await handle.write(bytes, 0, bytes.length, (start += bytes.length) - bytes.length);
        });
      } finally {
        await handle.close();
      }

      const first = rowsIn(metadata.row_groups.slice(0, from));
      const own = matched.map((name) => fields[names.indexOf(name!)]);
      const chosen = own.map((field, i) => `${field ? quoteName(field.name) : 'NULL'} AS c${i}`).join() || 'NULL';
      const where =
        groups.length < metadata.row_groups.length
          ? `WHERE ${ROW_NUMBER} >= ${first} AND ${ROW_NUMBER} < ${first + rowsIn(groups)}`
          : '';
      yield {
        file,
        paths: [path],
        sizeBytes: ranges.reduce((sum, [start, end]) => sum + end - start, 0),
        relation:
          ranges.length > 0 ? `(SELECT ${chosen} FROM ${relationOf(path)} ${where})` : `range(${rowsIn(groups)})`,
        cells: own.map((field, i) => (field && ranges.length > 0 ? { sql: `c${i}`, type: field.type } : undefined)),
        blame: (index, cause) => Promise.reject(new FatalError(`${file.name}, row ${first + index + 1}: ${cause}.`)),
      };
    },
  };
}
