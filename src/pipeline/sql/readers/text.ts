import { isUtf8 } from 'node:buffer';
import { closeSync, createReadStream, openSync, writeFileSync } from 'node:fs';
import { FatalError } from '../../../core/errors.ts';
import { TAG } from '../../../tasks/values/tagging.ts';
import { withPartition } from '../../files/partitions.ts';
import type { SourceFile } from '../../formats/format.ts';
import { blocksOf } from '../../formats/text/boundaries.ts';
import type { Chunks } from '../../formats/text/content.ts';
import { keysOf, type Table } from '../../formats/text/csv-row.ts';
import { codecOf } from '../../formats/text/encoding.ts';
import { textFormat, type Layout, type TextKind, type TextOptions } from '../../formats/text/index.ts';
import { BadRecord } from '../../formats/text/records.ts';
import { isRecord } from '../../record.ts';
import { describeMisfit, typeOfText } from '../casts.ts';
import { quoteName, quoteText, type Database } from '../database.ts';
import { parseExact, stringifyExact } from '../exact-json.ts';
import { fitsShape, shapeOf } from '../json-shape.ts';
import {
  blobText,
  jsonRelation,
  matchFields,
  note,
  PIECE_BYTES,
  refuseStranger,
  strayIn,
  timeText,
  piecesOfLines,
  type Piece,
  type Reader,
  type Scan,
} from './reader.ts';
import { isPlainCsv, isPlainJson } from './plain-text.ts';

type Row = Record<string, unknown>;

/** A longer record takes the slower way. */
const LINE_BYTES_MAX = 2 ** 20;
/** Of each file. A sample goes on to the second for a column that is empty in the first. */
const [SAMPLE_ROWS, SAMPLE_ROWS_MAX] = [10_000, 100_000];
const STRIDE_BYTES = 2 ** 13;

/**
 * DuckDB parses text ten times as fast as we do, but by other rules. So it gets a file's own bytes only where the two are
 * known to agree, and otherwise the rows that `fromFiles` would give.
 */
export function textReader(kind: TextKind, options: TextOptions): Reader {
  const format = textFormat(kind, options, parseExact);
  const decimalFormat = textFormat(kind, options, (text) => parseExact(text, true));
  const isJson = kind.startsWith('json');
  const cellType = isJson ? 'JSON' : 'VARCHAR';

  function rowOf(item: unknown, file: SourceFile): Row {
    if (!isJson) return kind === 'csv' ? (item as Row) : { [kind === 'lines' ? 'line' : 'text']: item };
    if (!isRecord(item)) throw new BadRecord('the value is no JSON object, so it has no columns');
    return (file.partition ? withPartition(item, file) : item) as Row;
  }

  /** `blame` numbers the rows from the start of `chunks`. */
  async function* parsed(
    database: Database,
    file: SourceFile,
    layout: Layout,
    scan: Scan,
    chunks: Chunks,
    blame: Piece['blame'],
    bytesMax: number,
  ): AsyncGenerator<Piece> {
    const keys = layout.table && keysOf(layout.table.header);
    const fields = keys ? matchFields(scan.columns, keys) : scan.columns.map(({ field }) => field);
    const known = new Set(fields);
    const nested = scan.columns.filter(({ shape }) => shape);
    const check = (item: unknown): void => {
      const row = rowOf(item, file);
      const misfit = nested.find(({ field, shape }) => Object.hasOwn(row, field) && !fitsShape(row[field], shape!));
      if (misfit) throw new BadRecord(describeMisfit(cellOf(row, misfit.field), misfit));
      const stray = scan.isWhole && Object.keys(row).find((name) => !known.has(name));
      if (stray) throw new BadRecord(strayIn([stray], { ...scan, columns: [] }));
    };
    const cellOf = (row: Row, field: string | undefined): string =>
      field !== undefined && Object.hasOwn(row, field) && !(keys && row[field] === '')
        ? stringifyExact(row[field], leafOf)
        : 'null';
    async function* lines(): AsyncGenerator<string[]> {
      for await (const batch of (hasDecimals(scan) ? decimalFormat : format).itemsOf(file, chunks, layout, check))
        yield batch
          .map((item) => rowOf(item, file))
          .map((row) => `{${fields.map((field, i) => `"c${i}":${cellOf(row, field)}`).join()}}`);
    }
    const isPartition = (field: string | undefined): boolean =>
      field === undefined || (!isJson && !keys && !!file.partition?.has(field));
    const cells = fields.map((field, i) =>
      isPartition(field)
        ? undefined
        : { sql: `c${i}`, type: scan.columns[i]!.shape ? scan.columns[i]!.type : cellType },
    );
    yield* piecesOfLines(database, lines(), { file, cells, blame }, bytesMax);
  }

  async function blameIn(
    file: SourceFile,
    chunks: Chunks,
    layout: Layout,
    index: number,
    cause: string,
  ): Promise<void> {
    const check = (): void => {
      if (index-- === 0) throw new BadRecord(cause);
    };
    for await (const _ of format.itemsOf(file, chunks, layout, check));
    throw new FatalError(`${file.name}: ${cause}.`);
  }

  /** Copies the bytes as they are, in pieces that end where records do. */
  async function* copied(
    database: Database,
    file: SourceFile,
    start: Layout,
    scan: Scan,
    chunks: Chunks,
  ): AsyncGenerator<Piece> {
    const { table } = start;
    const keys = table && keysOf(table.header);
    const fields = keys
      ? matchFields(scan.columns, keys)
      : scan.columns.map(({ field }) => (file.partition?.has(field) ? undefined : field));
    const cells = fields.map((field) =>
      field === undefined ? undefined : { sql: keys ? `c${keys.indexOf(field)}` : quoteName(field), type: cellType },
    );
    const marks = [TAG, ...(file.partition?.keys() ?? [])].map((key) => JSON.stringify(key));
    // Quotes need following only if there will be a second piece.
    const isShort = (start.to ?? Infinity) - start.from <= PIECE_BYTES;
    const blocks = blocksOf(chunks, await codecOf('utf-8'), isShort ? undefined : table?.delimiter, STRIDE_BYTES);
    try {
      for (let { from } = start, next = await blocks.next(); !next.done;) {
        const [path, layout] = [database.newPath(), { ...start, from }];
        let [sizeBytes, isPlain] = [0, true];
        const descriptor = openSync(path, 'w');
        try {
          for (; !next.done && sizeBytes < PIECE_BYTES; next = await blocks.next()) {
            const { bytes, units: text } = next.value;
            isPlain &&=
              isUtf8(bytes) &&
              (table ? isPlainCsv(text, table.delimiter) : isPlainJson(text, marks, hasDecimals(scan)));
            writeFileSync(descriptor, bytes);
            sizeBytes += bytes.length;
          }
        } finally {
          closeSync(descriptor);
        }
        const blame: Piece['blame'] = (index, cause) => blameIn(file, createReadStream(path), layout, index, cause);
        const reparse = async (): Promise<Piece> => {
          let only: Piece | undefined;
          for await (only of parsed(database, file, layout, scan, createReadStream(path), blame, Infinity));
          return { ...only!, paths: [...only!.paths, path] };
        };
        const named = [...new Set(fields)].flatMap((field): [string, string][] =>
          field === undefined ? [] : [[field, 'JSON']],
        );
        const relation = table ? csvRelation(path, table) : jsonRelation(path, named, LINE_BYTES_MAX);
        yield isPlain ? { file, paths: [path], sizeBytes, relation, cells, blame, reparse } : await reparse();
        from += sizeBytes;
      }
    } finally {
      await blocks.return(undefined);
    }
  }

  return {
    format,
    isTyped: false,
    isSparse: isJson,
    async sample(_, file, sample, needsType) {
      const batches = format.open(file, undefined, (chunks, layout) => {
        const { header = [] } = layout.table ?? {};
        for (const key of keysOf(header).slice(0, header.findLastIndex((name) => name !== '') + 1)) note(sample, key);
        return format.itemsOf(file, chunks, layout, (item) => rowOf(item, file));
      });
      const typeOf = isJson ? typeOfJson : kind === 'csv' ? typeOfCsv : (): string => 'VARCHAR';
      let [count, isWanted] = [0, needsType];
      for await (const batch of batches) {
        for (const item of batch) {
          for (const [field, value] of Object.entries(rowOf(item, file)))
            if (count < SAMPLE_ROWS || isWanted(field))
              note(sample, field, isWanted(field) ? typeOf(value as string) : undefined);
          // A header has named every column.
          if (count++ === 0 && !isJson && ![...sample.keys()].some(needsType)) return;
          if (count === SAMPLE_ROWS_MAX) return;
          if (count !== SAMPLE_ROWS) continue;
          const empty = new Set(
            [...sample.keys()].filter((field) => needsType(field) && sample.get(field)!.size === 0),
          );
          if (empty.size === 0) return;
          isWanted = (field) => empty.has(field);
        }
      }
    },
    piecesOf: (database, file, part, scan) =>
      format.open(file, part, (chunks, layout) => {
        const { table, encoding } = layout;
        if (table) refuseStranger(file, keysOf(table.header), scan);
        const isSimple = table
          ? table.delimiter.length === 1 &&
            table.delimiter !== ' ' &&
            !!table.header.at(-1) &&
            !strayIn(keysOf(table.header), scan)
          : kind === 'json' && !scan.isWhole && !scan.columns.some(({ shape }) => shape);
        if (isSimple && /^utf-?8$/i.test(encoding)) return copied(database, file, layout, scan, chunks);
        async function blame(index: number, cause: string): Promise<void> {
          for await (const _ of format.open(file, part, async function* (again) {
            yield await blameIn(file, again, layout, index, cause);
          }));
        }
        return parsed(database, file, layout, scan, chunks, blame, PIECE_BYTES);
      }),
  };
}

/** Whether some column could keep every digit of a fraction. */
function hasDecimals({ columns }: Scan): boolean {
  return columns.some(({ type, isInferred }) => type.startsWith('DECIMAL') || (type === 'VARCHAR' && !isInferred));
}

function typeOfCsv(text: string): string | undefined {
  return /^[ \t]*$/.test(text) ? undefined : typeOfText(text);
}

function typeOfJson(value: unknown): string | undefined {
  return value === null || value === undefined ? undefined : JSON.stringify(shapeOf(value));
}

function leafOf(value: unknown): string {
  if (typeof value === 'number') return String(value);
  return JSON.stringify(value instanceof Date ? timeText(value) : blobText(value as Uint8Array));
}

function csvRelation(path: string, { delimiter, header }: Table): string {
  return `read_csv(${quoteText(path)}, auto_detect = false, header = false, hive_partitioning = false, strict_mode = true,
    delim = ${quoteText(delimiter)}, quote = '"', escape = '"', max_line_size = ${LINE_BYTES_MAX}, buffer_size = ${2 * LINE_BYTES_MAX},
    columns = {${header.map((_, i) => `c${i}: 'VARCHAR'`).join()}})`;
}
