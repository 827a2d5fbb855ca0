// Values on their way into DuckDB and out of it.
import type * as DuckDB from '@duckdb/node-api';
import { DreyError } from '../../core/errors.ts';
import { dateOf, decimalOf, integerOf, timestampOf } from '../formats/exact.ts';
import { mapOf } from '../formats/parquet-values.ts';
import { parseExact } from './exact-json.ts';

type Library = typeof DuckDB;
type Scalar = string | number | bigint | boolean | Date | Uint8Array | null;
export type SqlParameter = Scalar | readonly Scalar[];

function isScalar(value: unknown): boolean {
  if (value instanceof Date) return !Number.isNaN(value.getTime());
  if (typeof value === 'bigint') return BigInt.asIntN(128, value) === value;
  return value === null || value instanceof Uint8Array || ['string', 'number', 'boolean'].includes(typeof value);
}

export function checkParameters(parameters: unknown): readonly unknown[] {
  if (!Array.isArray(parameters))
    throw new DreyError('INVALID_ARGUMENT', 'The parameters of fromSql must be an array.');
  const kindsOf = (items: unknown[]): Set<unknown> =>
    new Set(
      items
        .filter((item) => item !== null)
        .map((item) => (typeof item === 'bigint' ? 'number' : item instanceof Date ? 'date' : typeof item)),
    );
  const bad = parameters.findIndex(
    (one) => !(Array.isArray(one) ? one.every(isScalar) && kindsOf(one).size < 2 : isScalar(one)),
  );
  if (bad < 0) return parameters;
  throw new DreyError(
    'INVALID_ARGUMENT',
    `Parameter ${bad + 1} of the SQL must be a string, number, bigint, boolean, Date, bytes or null, or an array of one of those.`,
  );
}

export function bindParameter(
  library: Library,
  statement: DuckDB.DuckDBPreparedStatement,
  index: number,
  given: unknown,
): void {
  function typeOf(values: unknown[]): DuckDB.DuckDBType {
    const [first] = values;
    if (first instanceof Date) return library.TIMESTAMP;
    if (first instanceof Uint8Array) return library.BLOB;
    if (typeof first === 'boolean') return library.BOOLEAN;
    if (typeof first === 'string') return library.VARCHAR;
    if (!values.every((value) => typeof value === 'bigint' || Number.isSafeInteger(value))) return library.DOUBLE;
    const fit = (bits: number): boolean =>
      values.every((value) => BigInt.asIntN(bits, BigInt(value as number)) === BigInt(value as number));
    return fit(32) ? library.INTEGER : fit(64) ? library.BIGINT : library.HUGEINT;
  }
  const values = (Array.isArray(given) ? given : [given]) as unknown[];
  const known = values.filter((value) => value !== null);
  const type = known.length > 0 ? typeOf(known) : library.SQLNULL;
  const converted = values.map((value): DuckDB.DuckDBValue => {
    if (value instanceof Date) return library.timestampValue(BigInt(value.getTime()) * 1000n);
    if (value instanceof Uint8Array) return library.blobValue(value);
    if (typeof value !== 'number' && typeof value !== 'bigint') return value as string | boolean | null;
    return type === library.DOUBLE || type === library.INTEGER ? Number(value) : BigInt(value);
  });
  if (Array.isArray(given)) statement.bindList(index, converted, library.LIST(type));
  else statement.bindValue(index, converted[0]!, type);
}

/** A value of a result, as `fromFiles` would give it from Parquet. */
export function plainOf(library: Library, value: DuckDB.DuckDBValue, type: DuckDB.DuckDBType | undefined): unknown {
  if (typeof value === 'bigint') return integerOf(value);
  if (typeof value === 'string' && type?.alias === 'JSON') return jsonOf(value);
  if (typeof value !== 'object' || value === null) return value;
  const inner = (item: DuckDB.DuckDBValue, own?: DuckDB.DuckDBType): unknown => plainOf(library, item, own);
  if (value instanceof library.DuckDBDecimalValue) return decimalOf(value.value, value.scale);
  if ('isFinite' in value && !value.isFinite) return (Object.values(value)[0] as bigint) > 0 ? 'infinity' : '-infinity';
  if (value instanceof library.DuckDBDateValue) return dateOf(value.days);
  if (value instanceof library.DuckDBTimestampValue || value instanceof library.DuckDBTimestampTZValue)
    return timestampOf(value.micros, 'us');
  if (value instanceof library.DuckDBTimestampNanosecondsValue) return timestampOf(value.nanos, 'ns');
  if (value instanceof library.DuckDBTimestampMillisecondsValue) return timestampOf(value.millis, 'ms');
  if (value instanceof library.DuckDBTimestampSecondsValue) return timestampOf(value.seconds * 1000n, 'ms');
  if (value instanceof library.DuckDBIntervalValue)
    return { months: value.months, days: value.days, milliseconds: Number(value.micros) / 1000 };
  if (value instanceof library.DuckDBBlobValue) return Buffer.from(value.bytes);
  if (value instanceof library.DuckDBVariantValue) return inner(value.value, value.type);
  if (value instanceof library.DuckDBUnionValue) return inner(value.value);
  const { keyType, valueType } = (type ?? {}) as Partial<DuckDB.DuckDBMapType>;
  if ('items' in value) return value.items.map((item) => inner(item, valueType));
  if (value instanceof library.DuckDBMapValue)
    return mapOf(value.entries.map((entry) => [inner(entry.key, keyType), inner(entry.value, valueType)]));
  if (!(value instanceof library.DuckDBStructValue)) return String(value);
  const struct = type as DuckDB.DuckDBStructType | undefined;
  return Object.fromEntries(
    Object.entries(value.entries).map(([name, item]) => [name, inner(item, struct?.typeForEntry(name))]),
  );
}

/** DuckDB's JSON may hold NaN. */
function jsonOf(text: string): unknown {
  try {
    return parseExact(text);
  } catch {
    return /^(NaN|-?Infinity)$/.test(text) ? Number(text) : text;
  }
}
