import type { SourceFile } from '../format.ts';
import { recordEnds } from './boundaries.ts';
import { HEAD_BYTES } from './content.ts';
import { fieldsOf, isBlank, type Table } from './csv-row.ts';
import type { Codec } from './encoding.ts';
import { isDelimiter, type TextOptions } from './options.ts';
import { BadRecord, faultAt, misfit } from './records.ts';

const DELIMITERS = [',', ';', '\t', '|'];
const SAMPLE_ROWS = 50;
/** Those rows mostly lie within this much, and every task that surveys the file looks for them. */
const SAMPLE_LENGTH = 2 ** 15;

/** Offsets count code units from the start of the text. A row that cannot be parsed has a fault and no fields. */
interface Row {
  start: number;
  end: number;
  fields: string[];
  fault?: string;
}

/** The file's first rows as one delimiter would have them. */
interface Candidate {
  delimiter: string;
  rows: Row[];
  headerAt: number;
  /** The share of rows that are as wide as the header; 0 if that is a single field. */
  fit: number;
}

/** Finds the delimiter and header in a file's head, whose text starts at `from`, and the offset of the first row. */
export async function findTable(
  file: SourceFile,
  head: Buffer,
  from: number,
  codec: Codec,
  options: TextOptions,
): Promise<{ table: Table; from: number }> {
  const { header = true, skipLines } = options;
  const text = codec.units(head.subarray(from));
  const isWhole = head.length < HEAD_BYTES;
  const offsetOf = (unit: number): number => from + unit * codec.unitBytes;
  const fault = (unit: number, cause: string): Promise<Error> => faultAt(file, codec, offsetOf(unit), cause);
  const decode = codec.decoder(head);

  let top = skipLines ? (recordEnds(text, undefined)[skipLines - 1] ?? text.length) : 0;
  const declared = /^("?)sep=(.)\1[,;\t]*(?:\r\n?|\n|$)/i.exec(text.slice(top));
  const hinted = isDelimiter(declared?.[2]) ? declared[2] : undefined;
  if (hinted) top += declared![0].length;

  function sample(delimiter: string, length: number = SAMPLE_LENGTH): Row[] {
    const isAll = top + length >= text.length;
    const ends = recordEnds(text.slice(top, top + length), delimiter).map((end) => top + end);
    if (isWhole && isAll) ends.push(text.length);
    const rows: Row[] = [];
    for (let i = 0; i < ends.length && rows.length < SAMPLE_ROWS; i++) {
      const row: Row = { start: ends[i - 1] ?? top, end: ends[i]!, fields: [] };
      try {
        const record = decode(offsetOf(row.start), offsetOf(row.end));
        if (record === undefined) throw new BadRecord(misfit(codec));
        row.fields = fieldsOf(record, delimiter).map((field) => field.trim());
      } catch (error) {
        if (!(error instanceof BadRecord)) throw error;
        row.fault = error.message;
      }
      if (row.fault || !row.fields.every(isBlank)) rows.push(row);
    }
    return rows.length === SAMPLE_ROWS || isAll ? rows : sample(delimiter, Infinity);
  }

  const known = options.delimiter ?? hinted;
  const [best, second] = (known ? [known] : DELIMITERS)
    .map((delimiter) => candidateOf(delimiter, sample(delimiter), header === true && skipLines === undefined))
    .sort((a, b) => b.fit - a.fit) as [Candidate, ...Candidate[]];
  const { delimiter, rows, headerAt } = best;
  const first = rows[headerAt];
  if (typeof header !== 'boolean' && !first) return { table: { delimiter, header: [...header] }, from: offsetOf(top) };
  if (!first && isWhole) return { table: { delimiter, header: [] }, from: offsetOf(text.length) };
  if (!first) throw await fault(top, 'no header ends within the first 1 MiB. Look for a quote that is never closed');
  if (first.fault) throw await fault(first.start, first.fault);
  if (best.fit > 0 && second?.fit === best.fit && second.headerAt === headerAt) {
    const both = `${JSON.stringify(delimiter)} or ${JSON.stringify(second.delimiter)}`;
    throw await fault(first.start, `the fields could be separated by ${both}. Set delimiter`);
  }
  if (headerAt > 0 && !isPlainlyTitled(best))
    throw await fault(
      rows[0]!.start,
      'this could be a title or the header. Set skipLines to the number of lines above the header, or 0, and delimiter if there is only one column',
    );
  if (header === true) {
    const below = rows.slice(headerAt + 1);
    const width = below[0]?.fields.length ?? 0;
    const isNarrow =
      width > first.fields.length && below.every((row) => row.fields.length === width && row.fields.at(-1));
    if (isNarrow && below.length > 1 && skipLines === undefined)
      throw await fault(
        below[0]!.start,
        `${width} fields, but the header has ${first.fields.length}. If a title stands above the real header, set skipLines`,
      );
    if (skipLines === undefined && isHeaderOfTwoRows(first, below))
      throw await fault(
        first.start,
        'the header seems to take two rows. Set skipLines to the number of lines above the one to use',
      );
    const gaps = text.slice(first.start, first.end).split(delimiter).slice(1);
    const isSpaced = options.delimiter === undefined && gaps.length > 0 && gaps.every((gap) => /^ \S/.test(gap));
    const used = isSpaced ? `${delimiter} ` : delimiter;
    const names = fieldsOf(decode(offsetOf(first.start), offsetOf(first.end))!, used).map((name) => name.trim());
    return { table: { delimiter: used, header: names }, from: offsetOf(first.end) };
  }
  const names = header === false ? first.fields.map((_, i) => `column${i + 1}`) : [...header];
  return { table: { delimiter, header: names }, from: offsetOf(top) };
}

function candidateOf(delimiter: string, rows: Row[], mayHaveTitle: boolean): Candidate {
  const fitAt = (at: number): number => {
    const width = rows[at]?.fields.length ?? 0;
    return width < 2 ? 0 : rows.slice(at).filter((row) => row.fields.length === width).length / (rows.length - at);
  };
  // A title fills only its first cell.
  const full = rows.findIndex((row) => row.fault !== undefined || !row.fields.slice(1).every(isBlank));
  const isTitled = mayHaveTitle && full > 0 && fitAt(full) > 0.5 && full < rows.length - 1;
  const headerAt = isTitled ? full : 0;
  // A delimiter that the first row has outranks one that needs that row to be a title.
  const isUnproven = isTitled && rows[0]!.fields.length === 1;
  return { delimiter, rows, headerAt, fit: fitAt(headerAt) * (isUnproven ? 0.99 : 1) };
}

/** The other reading is a header of one name, and taking that for a title would lose a row in silence. */
function isPlainlyTitled({ rows, headerAt }: Candidate): boolean {
  const [title, header] = [rows[headerAt - 1]!, rows[headerAt]!];
  if (header.fields.some(isNumeric)) return false;
  if (title.end < header.start || rows.slice(headerAt + 1).some((row) => row.fields.some(isNumeric))) return true;
  return header.fields.length > 2 && title.fields[0]!.includes(' ');
}

/** Merged cells leave gaps in the upper row, and the lower one has words where the data has numbers. */
function isHeaderOfTwoRows(upper: Row, [lower, data]: Row[]): boolean {
  if (!lower || !data || !upper.fields.some((name, i) => i > 0 && name === '' && lower.fields[i])) return false;
  return !lower.fields.some(isNumeric) && data.fields.some(isNumeric);
}

function isNumeric(field: string): boolean {
  return /^[-+]?\d[\d.,:/ -]*$/.test(field);
}
