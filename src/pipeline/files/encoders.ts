import { gzipSync } from 'node:zlib';
import { FatalError } from '../../core/errors.ts';
import { encodeUnbounded } from '../../tasks/values/codec.ts';
import { fieldOf } from '../formats/parquet-types.ts';
import { textOf } from '../sink.ts';

/** Turns the items of one file into its bytes, in order. */
export interface Encoder {
  /** Returns whether it holds enough to be taken. */
  add(item: unknown): boolean;
  take(isLast: boolean): Buffer;
}

type ItemEncoder = (item: unknown) => string;

const HELD_LENGTH_MAX = 256 * 1024;

export interface CsvOptions {
  /** The header, and the order of the cells. Items that are arrays need it. Default: the keys of each part's first item. */
  columns?: readonly string[];
  /** Puts an apostrophe before a cell that a spreadsheet would run as a formula. Default: true. */
  escapeFormulas?: boolean;
}

const FORMULA = /^(\s*[=+\-@＝＋－＠]|[\t\r])/;
const NUMBER = /^\s*[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;
/** Other separators too, since readers guess which one a file has. */
const NEEDS_QUOTES = /[",;|\t\r\n]|^\s|\s$|^#/;

export function textEncoder(encode: ItemEncoder, compression: 'gzip' | undefined): Encoder {
  let [held, isFirst] = ['', true];
  return {
    add: (item) => (held += encode(item)).length > HELD_LENGTH_MAX,
    take() {
      // A reader drops one byte-order mark.
      const bytes = Buffer.from(isFirst && held.startsWith('\uFEFF') ? `\uFEFF${held}` : held);
      [held, isFirst] = ['', false];
      // A gzip file is a series of members.
      return compression ? gzipSync(bytes) : bytes;
    },
  };
}

export function encodeLine(item: unknown): string {
  const line = textOf(item);
  if (/[\r\n]/.test(line))
    throw new FatalError('toFiles got an item with a line end in it, which would read back as two. Use format "json".');
  return `${line}\n`;
}

export function encodeJson(item: unknown): string {
  return `${encodeUnbounded(item, 'An item of toFiles')}\n`;
}

function cellText(value: unknown): string {
  if (value === null || value === undefined) return '';
  if (typeof value === 'number' || typeof value === 'bigint') return String(value);
  return value instanceof Date ? value.toISOString() : textOf(value);
}

export function csvEncoder({ columns, escapeFormulas = true }: CsvOptions): ItemEncoder {
  function rowOf(values: readonly unknown[]): string {
    const texts = values.map(cellText);
    // Unquoted, a lone empty cell would be a blank line to any reader.
    const isBlank = texts.every((text) => text === '');
    const cells = texts.map((text) => {
      const safe = escapeFormulas && FORMULA.test(text) && !NUMBER.test(text) ? `'${text}` : text;
      return isBlank || NEEDS_QUOTES.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
    });
    return `${cells.join(',')}\n`;
  }

  function valuesOf(item: object, names: readonly string[]): unknown[] {
    if (Array.isArray(item)) {
      if (item.length === columns?.length) return item;
      throw new FatalError(`toFiles got an array of ${item.length} for a CSV row. Give it as many names in columns.`);
    }
    const stranger = columns ? undefined : Object.keys(item).find((key) => !names.includes(key));
    if (stranger !== undefined)
      throw new FatalError(
        `toFiles got a row with "${stranger}", which the first row lacks. List them all in columns.`,
      );
    return names.map((name) => fieldOf(item, name));
  }

  let header: readonly string[] | undefined;
  return (item) => {
    if (typeof item !== 'object' || item === null || (columns ?? header ?? Object.keys(item)).length === 0)
      throw new FatalError('toFiles needs an object with fields, or an array, for each CSV row. Map the items first.');
    if (header) return rowOf(valuesOf(item, header));
    header = columns ?? Object.keys(item);
    return rowOf(header) + rowOf(valuesOf(item, header));
  };
}
