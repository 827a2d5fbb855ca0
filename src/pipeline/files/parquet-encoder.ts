import { isTypedArray } from 'node:util/types';
import type { ByteWriter, ParquetWriter } from 'hyparquet-writer';
import { FatalError } from '../../core/errors.ts';
import { columnOf, fieldOf, inferType, Misfit, type Column, type ParquetType } from '../formats/parquet-types.ts';
import { isRecord } from '../record.ts';
import type { Encoder } from './encoders.ts';

export interface ParquetOptions {
  /** The columns, in order. Items that are arrays need it. Default: those of `types`, and the keys of each part's first rows. */
  columns?: readonly string[];
  /** By column. One that is left out gets the type of its values in each part's first rows. */
  types?: Readonly<Record<string, ParquetType>>;
}

const GROUP_ROWS_MAX = 100_000;
const GROUP_WEIGHT_MAX = 32 * 2 ** 20;
/** A row has a cell in every column, whatever keys it has, and its weight does not count the empty ones. */
const GROUP_CELLS_MAX = 20_000_000;

/** About how much memory a value holds. */
function weightOf(value: unknown): number {
  if (typeof value === 'string' || value instanceof Uint8Array) return 16 + value.length;
  if (typeof value !== 'object' || value === null) return 16;
  return (value instanceof Map ? [...value] : Object.values(value)).reduce(
    (sum: number, item) => sum + weightOf(item),
    16,
  );
}

/** What to clone in a value's place. A clone of a view has all of its buffer, and one of an object has no `toJSON`. */
function clonable(value: unknown): unknown {
  if (typeof value !== 'object' || value === null || value instanceof Date) return value;
  if (isTypedArray(value)) return Uint8Array.prototype.slice.call(value);
  if (Array.isArray(value)) return value.map(clonable);
  if (value instanceof Map) return new Map(clonable([...value]) as [unknown, unknown][]);
  if ('toJSON' in value && typeof value.toJSON === 'function') return clonable(value.toJSON());
  if (!isRecord(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, clonable(item)]));
}

function hasNegativeZero(stored: unknown): boolean {
  if (typeof stored !== 'object' || stored === null) return Object.is(stored, -0);
  return !isTypedArray(stored) && (Array.isArray(stored) ? stored : Object.values(stored)).some(hasNegativeZero);
}

export async function parquetEncoder({ columns: given, types = {} }: ParquetOptions): Promise<Encoder> {
  const library = await import('hyparquet-writer');
  const bytes: ByteWriter = new library.ByteWriter();
  let [rows, weight]: [object[], number] = [[], 0];
  /** Of every row so far, or those that were given. */
  const keys = new Set(given);
  let file: { writer: ParquetWriter; columns: Map<string, Column> } | undefined;

  function open(): NonNullable<typeof file> {
    const names = given ?? new Set([...keys, ...Object.keys(types)]);
    const typeOf = (name: string): ParquetType =>
      (fieldOf(types, name) as ParquetType) ?? inferType(rows.map((row) => fieldOf(row, name)));
    const columns = new Map(Array.from(names, (name) => [name, columnOf(name, typeOf(name))]));
    // A file with no column is no Parquet to most readers.
    if (columns.size === 0) columns.set('value', columnOf('value', 'string'));
    // The values are already as they are stored, so the library sees their annotations only as it writes the footer. It
    // would order them wrongly for statistics.
    const schema = schemaOf(columns).map((element) =>
      element.type && element.converted_type !== 'UTF8'
        ? {
            ...element,
            converted_type: element.converted_type === 'JSON' ? ('UTF8' as const) : undefined,
            logical_type: undefined,
          }
        : element,
    );
    return { writer: new library.ParquetWriter({ writer: bytes, schema, statistics: false }), columns };
  }

  function writeGroup(): void {
    const { writer, columns } = (file ??= open());
    try {
      const stranger = [...keys].find((key) => !columns.has(key));
      if (stranger !== undefined) throw new Misfit(`a row with "${stranger}", which the first rows lack`);
      const columnData = Array.from(columns, ([name, { store }]) => {
        const data = rows.map((row) => store(fieldOf(row, name)));
        // The library's dictionary has one entry for both zeros.
        return { name, data, encoding: hasNegativeZero(data) ? ('PLAIN' as const) : undefined };
      });
      void writer.write({ columnData, rowGroupSize: GROUP_ROWS_MAX });
    } catch (error) {
      throw error instanceof Misfit
        ? new FatalError(`toFiles got ${error.message}. Say what the column holds in the option "types".`)
        : error;
    }
    [rows, weight] = [[], 0];
  }

  return {
    add(item) {
      if (Array.isArray(item) && item.length !== given?.length)
        throw new FatalError(
          `toFiles got an array of ${item.length} for a Parquet row. Give it as many names in columns.`,
        );
      if (!isRecord(item) && !Array.isArray(item))
        throw new FatalError(
          'toFiles needs an object with fields, or an array, for each Parquet row. Map the items first.',
        );
      // A copy, since a stage may change an item after it has passed it on.
      const fields: [string, unknown][] = Array.isArray(item)
        ? given!.map((name, i) => [name, item[i]])
        : Object.entries(item);
      const row = structuredClone(Object.fromEntries(fields.map(([name, value]) => [name, clonable(value)])));
      if (!given) for (const [name] of fields) keys.add(name);
      const rowsMax = Math.min(GROUP_ROWS_MAX, GROUP_CELLS_MAX / keys.size);
      return rows.push(row) >= rowsMax || (weight += weightOf(row)) >= GROUP_WEIGHT_MAX;
    },
    take(isLast) {
      writeGroup();
      if (isLast) {
        file!.writer.schema = schemaOf(file!.columns);
        void file!.writer.finish();
      }
      const taken = Buffer.from(bytes.getBuffer());
      bytes.index = 0;
      return taken;
    },
  };
}

function schemaOf(columns: Map<string, Column>): ParquetWriter['schema'] {
  const held = [...columns.values()].flatMap(({ elements }) => elements as ParquetWriter['schema']);
  return [{ name: 'root', num_children: columns.size }, ...held];
}
