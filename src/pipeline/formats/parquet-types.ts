import type { SchemaElement } from 'hyparquet';
import { DreyError } from '../../core/errors.ts';
import { encodeUnbounded } from '../../tasks/values/codec.ts';
import { ticksOf, unscaledOf, type TimeUnit } from './exact.ts';

/** A column's type. An array of one type is a list, a Map of one entry is a map, and an object is a struct. */
export type ParquetType =
  | 'boolean'
  | `${'int' | 'uint'}${8 | 16 | 32 | 64}`
  | 'float'
  | 'double'
  | `decimal(${number},${number})`
  | 'string'
  | 'json'
  | 'uuid'
  | 'bytes'
  | 'date'
  | 'interval'
  | `${'time' | 'timestamp'}(${'ms' | 'us' | 'ns'})`
  | readonly [ParquetType]
  | ReadonlyMap<ParquetType, ParquetType>
  | { readonly [field: string]: ParquetType };

export interface Column {
  /** Its own, and then those of all that it holds. */
  elements: SchemaElement[];
  /** Returns the value as it is stored. Throws a Misfit. */
  store(this: void, value: unknown): unknown;
}

export class Misfit extends Error {}

/** `store` returns undefined for a value that does not fit. */
type Leaf = [element: Omit<SchemaElement, 'name'>, store: (value: unknown) => unknown];

const UNITS = { ms: 'MILLIS', us: 'MICROS', ns: 'NANOS' } as const;
const DAY_MS = 86_400_000n;
const DEPTH_MAX = 64;
const FIELDS_INFERRED_MAX = 200;
const LEAVES_INFERRED_MAX = 1000;

const isNumeric = (value: unknown): value is number | bigint => typeof value === 'number' || typeof value === 'bigint';
const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' &&
  value !== null &&
  [Object.prototype, null].includes(Object.getPrototypeOf(value) as object | null);

/** As the physical type holds it, which is signed. */
function storeInteger(value: unknown, bits: number, isSigned: boolean = true): number | bigint | undefined {
  if (typeof value !== 'bigint' && !Number.isSafeInteger(value)) return undefined;
  const integer = BigInt(value as number);
  if ((isSigned ? BigInt.asIntN(bits, integer) : BigInt.asUintN(bits, integer)) !== integer) return undefined;
  return bits === 64 ? BigInt.asIntN(64, integer) : Number(integer) | 0;
}

function storeDouble(value: unknown): number | undefined {
  return typeof value === 'number' || (typeof value === 'bigint' && BigInt(Number(value)) === value)
    ? Number(value)
    : undefined;
}

function storeInterval(value: unknown): Buffer | undefined {
  const { months = 0, days = 0, milliseconds = 0, ...rest } = isRecord(value) ? value : { other: 1 };
  const parts = [months, days, milliseconds].map((part) => storeInteger(part, 32, false) as number);
  return Object.keys(rest).length > 0 || parts.includes(undefined!)
    ? undefined
    : Buffer.from(Int32Array.from(parts).buffer);
}

function storeDate(value: unknown): unknown {
  const ms = ticksOf(value, 'ms');
  return ms === undefined || ms % DAY_MS !== 0n ? undefined : storeInteger(ms / DAY_MS, 32);
}

const LEAVES = new Map<string, Leaf>([
  ['boolean', [{ type: 'BOOLEAN' }, (value) => (typeof value === 'boolean' ? value : undefined)]],
  [
    'float',
    [
      { type: 'FLOAT' },
      (value) =>
        Number.isFinite(value) && !Number.isFinite(Math.fround(value as number)) ? undefined : storeDouble(value),
    ],
  ],
  ['double', [{ type: 'DOUBLE' }, storeDouble]],
  [
    'string',
    [
      { type: 'BYTE_ARRAY', converted_type: 'UTF8', logical_type: { type: 'STRING' } },
      (value) => (typeof value === 'string' ? value : undefined),
    ],
  ],
  [
    'json',
    [
      { type: 'BYTE_ARRAY', converted_type: 'JSON', logical_type: { type: 'JSON' } },
      (value) => encodeUnbounded(value, 'An item of toFiles'),
    ],
  ],
  // Bytes that are valid UTF-8 are read as a string.
  [
    'bytes',
    [
      { type: 'BYTE_ARRAY' },
      (value) => (value instanceof Uint8Array || typeof value === 'string' ? Buffer.from(value) : undefined),
    ],
  ],
  [
    'uuid',
    [
      { type: 'FIXED_LEN_BYTE_ARRAY', type_length: 16, logical_type: { type: 'UUID' } },
      (value) =>
        typeof value === 'string' && /^[\da-f]{8}(-[\da-f]{4}){4}[\da-f]{8}$/i.test(value)
          ? Buffer.from(value.replaceAll('-', ''), 'hex')
          : undefined,
    ],
  ],
  ['date', [{ type: 'INT32', converted_type: 'DATE', logical_type: { type: 'DATE' } }, storeDate]],
  ['interval', [{ type: 'FIXED_LEN_BYTE_ARRAY', type_length: 12, converted_type: 'INTERVAL' }, storeInterval]],
]);

function decimalLeaf(precision: number, scale: number): Leaf {
  const limit = 10n ** BigInt(precision);
  const type = precision <= 9 ? 'INT32' : precision <= 18 ? 'INT64' : 'FIXED_LEN_BYTE_ARRAY';
  const length = precision > 18 ? Math.ceil((limit.toString(2).length + 1) / 8) : undefined;
  return [
    {
      type,
      type_length: length,
      precision,
      scale,
      converted_type: 'DECIMAL',
      logical_type: { type: 'DECIMAL', precision, scale },
    },
    (value) => {
      const unscaled = isNumeric(value) || typeof value === 'string' ? unscaledOf(value, scale) : undefined;
      if (unscaled === undefined || unscaled >= limit || unscaled <= -limit) return undefined;
      if (!length) return type === 'INT32' ? Number(unscaled) : unscaled;
      return Buffer.from(
        BigInt.asUintN(8 * length, unscaled)
          .toString(16)
          .padStart(2 * length, '0'),
        'hex',
      );
    },
  ];
}

function leafOf(type: string): Leaf | undefined {
  const [, sign, width] = /^(u?)int(8|16|32|64)$/.exec(type) ?? [];
  if (width) {
    const [bitWidth, isSigned] = [Number(width), sign === ''];
    // The library writes the newer annotation in a form that other readers refuse.
    const converted_type = `${sign!.toUpperCase()}INT_${width}` as 'INT_8';
    return [
      {
        type: bitWidth === 64 ? 'INT64' : 'INT32',
        converted_type,
      },
      (value) => storeInteger(value, bitWidth, isSigned),
    ];
  }
  const [, precision, scale] = /^decimal\(([1-9]\d?), ?(\d\d?)\)$/.exec(type) ?? [];
  if (Number(scale) <= Number(precision)) return decimalLeaf(Number(precision), Number(scale));
  const [, name, given] = /^(time|timestamp)\((ms|us|ns)\)$/.exec(type) ?? [];
  const unit = given as TimeUnit;
  if (name === 'timestamp')
    return [
      { type: 'INT64', logical_type: { type: 'TIMESTAMP', isAdjustedToUTC: unit !== 'ns', unit: UNITS[unit] } },
      (value) => storeInteger(ticksOf(value, unit), 64),
    ];
  if (name === 'time')
    return [
      {
        type: unit === 'ms' ? 'INT32' : 'INT64',
        logical_type: { type: 'TIME', isAdjustedToUTC: false, unit: UNITS[unit] },
      },
      (value) => storeInteger(value, unit === 'ms' ? 32 : 64),
    ];
  return LEAVES.get(type);
}

/** `path` names it in messages. Every column but a map's key can hold null. */
export function columnOf(name: string, type: ParquetType, path: string[] = [name], isKey: boolean = false): Column {
  const repetition_type = isKey ? 'REQUIRED' : 'OPTIONAL';
  const column = (label: string, elements: SchemaElement[], store: (value: unknown) => unknown): Column => ({
    elements,
    store(value) {
      const isNull = value === null || value === undefined;
      const stored = isNull ? (isKey ? undefined : null) : store(value);
      if (stored === undefined)
        throw new Misfit(`a value for "${path.join('.')}" that does not fit its type, ${label}`);
      return stored;
    },
  });
  const repeated = (kind: 'LIST' | 'MAP', inner: string, held: Column[]): SchemaElement[] => [
    { name, repetition_type, num_children: 1, converted_type: kind, logical_type: { type: kind } },
    { name: inner, repetition_type: 'REPEATED', num_children: held.length },
    ...held.flatMap(({ elements }) => elements),
  ];
  const leaf = typeof type === 'string' && leafOf(type);
  if (leaf) return column(type, [{ ...leaf[0], name, repetition_type }], leaf[1]);
  if (path.length > DEPTH_MAX)
    throw new DreyError(
      'INVALID_ARGUMENT',
      `A Parquet column can be nested ${DEPTH_MAX} deep, and "${path[0]}" is deeper.`,
    );
  if (Array.isArray(type) && type.length === 1) {
    const item = columnOf('element', type[0] as ParquetType, [...path, '[]']);
    return column('a list', repeated('LIST', 'list', [item]), (value) =>
      Array.isArray(value) ? Array.from(value, item.store) : undefined,
    );
  }
  if (type instanceof Map && type.size === 1) {
    const [keyType, valueType] = [...type][0] as [ParquetType, ParquetType];
    const [keys, values] = [
      columnOf('key', keyType, [...path, 'key'], true),
      columnOf('value', valueType, [...path, 'value']),
    ];
    return column('a map', repeated('MAP', 'key_value', [keys, values]), (map) => {
      const entries = map instanceof Map ? [...map] : isRecord(map) ? Object.entries(map) : undefined;
      // An object's keys are strings, whatever they stand for.
      const keyOf = (key: unknown): unknown =>
        map instanceof Map || !/^u?int/.test(keyType as string) ? key : (unscaledOf(key as string, 0) ?? key);
      return entries?.map(([key, value]) => ({ key: keys.store(keyOf(key)), value: values.store(value) }));
    });
  }
  if (!isRecord(type) || Object.keys(type).length === 0)
    throw new DreyError(
      'INVALID_ARGUMENT',
      `The type of "${path.join('.')}" is not one that toFiles knows, such as "int64", "decimal(18,2)" or ["string"].`,
    );
  const fields = new Map(
    Object.entries(type).map(([key, one]) => [key, columnOf(key, one as ParquetType, [...path, key])]),
  );
  const elements = [
    { name, repetition_type, num_children: fields.size } as const,
    ...[...fields.values()].flatMap((field) => field.elements),
  ];
  return column(`a struct of ${[...fields.keys()].join(', ')}`, elements, (value) =>
    isRecord(value) && Object.keys(value).every((key) => fields.has(key))
      ? Object.fromEntries(Array.from(fields, ([key, { store }]) => [key, store(fieldOf(value, key))]))
      : undefined,
  );
}

export function fieldOf(row: object, name: string): unknown {
  return Object.hasOwn(row, name) ? (row as Record<string, unknown>)[name] : undefined;
}

/** The type that holds all of some values. With nothing to go by it is a string, and with no common type it is JSON. */
export function inferType(all: unknown[]): ParquetType {
  const values = all.filter((value) => value !== null && value !== undefined);
  const are = (test: (value: unknown) => boolean): boolean => values.every(test);
  if (are((value) => typeof value === 'string')) return 'string';
  if (are((value) => typeof value === 'number')) return 'double';
  if (are(isNumeric))
    return (
      (['int64', 'uint64'] as const).find((type) =>
        are((value) => storeInteger(value, 64, type === 'int64') !== undefined),
      ) ?? 'decimal(38,0)'
    );
  if (are((value) => typeof value === 'boolean')) return 'boolean';
  if (are((value) => value instanceof Date)) return 'timestamp(ms)';
  if (are((value) => value instanceof Uint8Array || typeof value === 'string')) return 'bytes';
  if (are(Array.isArray)) return [inferType(values.flat())];
  if (are((value) => value instanceof Map)) {
    const entries = (values as Map<unknown, unknown>[]).flatMap((map) => [...map]);
    return new Map([[inferType(entries.map(([key]) => key)), inferType(entries.map(([, value]) => value))]]);
  }
  const names = are(isRecord) ? [...new Set((values as object[]).flatMap(Object.keys))] : [];
  // Keys that differ from row to row are data, and a struct would have a column for each.
  if (names.length === 0 || names.length > FIELDS_INFERRED_MAX) return 'json';
  const struct = Object.fromEntries(
    names.map((key) => [key, inferType(values.map((value) => fieldOf(value as object, key)))]),
  );
  return leavesIn(struct) > LEAVES_INFERRED_MAX ? 'json' : struct;
}

function leavesIn(type: ParquetType): number {
  if (typeof type === 'string') return 1;
  const held = (type instanceof Map ? [...type] : Object.values(type)) as ParquetType[];
  return held.reduce((sum: number, one) => sum + leavesIn(one), 0);
}
