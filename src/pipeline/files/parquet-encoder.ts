import type { ByteWriter, ParquetWriter } from 'hyparquet-writer';
import { FatalError } from '../../core/errors.ts';
import { columnOf, fieldOf, inferType, Misfit, type Column, type ParquetType } from '../formats/parquet-types.ts';
import type { Encoder } from './encoders.ts';

export interface ParquetOptions {
  /** The columns, in order. Items that are arrays need it. Default: those of `types`, and the keys of each part's first rows. */
  columns?: readonly string[];
  /** By column. One that is left out gets the type of its values in each part's first rows. */
  types?: Readonly<Record<string, ParquetType>>;
}

const GROUP_ROWS_MAX = 100_000;
const GROUP_WEIGHT_MAX = 32 * 2 ** 20;

/** About how much memory a value holds. */
function weightOf(value: unknown): number {
  if (typeof value === 'string' || value instanceof Uint8Array) return 16 + value.length;
  if (typeof value !== 'object' || value === null) return 16;
  return (value instanceof Map ? [...value] : Object.values(value)).reduce(
    (sum: number, item) => sum + weightOf(item),
    16,
  );
}

export async function parquetEncoder({ columns: given, types = {} }: ParquetOptions): Promise<Encoder> {
  const library = await import('hyparquet-writer');
  const bytes: ByteWriter = new library.ByteWriter();
  let [rows, weight]: [object[], number] = [[], 0];
  let file: { writer: ParquetWriter; columns: Map<string, Column> } | undefined;

  function open(): NonNullable<typeof file> {
    const names = given ?? new Set([...rows.flatMap(Object.keys), ...Object.keys(types)]);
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
      const stranger = given ? undefined : rows.flatMap(Object.keys).find((key) => !columns.has(key));
      if (stranger !== undefined) throw new Misfit(`a row with "${stranger}", which the first rows lack`);
      const columnData = Array.from(columns, ([name, { store }]) => ({
        name,
        data: rows.map((row) => store(fieldOf(row, name))),
      }));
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
      if (Object.prototype.toString.call(item) !== '[object Object]' && !Array.isArray(item))
        throw new FatalError(
          'toFiles needs an object with fields, or an array, for each Parquet row. Map the items first.',
        );
      // A copy, since a stage may change an item after it has passed it on.
      const row = structuredClone(
        Array.isArray(item) ? Object.fromEntries(given!.map((name, i) => [name, item[i]])) : (item as object),
      );
      return rows.push(row) >= GROUP_ROWS_MAX || (weight += weightOf(row)) >= GROUP_WEIGHT_MAX;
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
