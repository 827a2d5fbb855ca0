import type { Schema, Type, types } from 'avsc';
import { dateOf, decimalOf, intervalOf, signedOf, timestampOf, type TimeOptions, type TimeUnit } from './exact.ts';

export interface AvroOptions extends TimeOptions {
  /** Gives dates, timestamps, decimals, UUIDs and durations as Parquet's come, and not as their underlying types. Default: false. */
  logicalTypes?: boolean;
}

/** A schema, for values as a pipeline has them. */
export interface AvroType {
  type: Type;
  encode(this: void, value: unknown): Buffer;
}

interface Node {
  type?: unknown;
  name?: string;
  namespace?: string;
  logicalType?: string;
  scale?: number;
  size?: number;
  fields?: (Node & { default?: unknown })[];
  items?: unknown;
  values?: unknown;
}

const UNITS: Record<string, TimeUnit> = { millis: 'ms', micros: 'us', nanos: 'ns' };

/**
 * Leaves out what the library refuses and Java lets pass: a default that does not match its type, and a hyphen in a type's
 * name. A field's default moves to its `doc`, from which `fitted` takes it.
 */
function lenient(schema: unknown): unknown {
  if (typeof schema === 'string') return schema.replaceAll('-', '_');
  if (Array.isArray(schema)) return schema.map(lenient);
  if (typeof schema !== 'object' || schema === null) return schema;
  const { fields, ...node } = schema as Node;
  for (const key of ['type', 'name', 'namespace', 'items', 'values'] as const)
    if (key in node) node[key] = lenient(node[key]) as never;
  const field = ({ name, type, default: given }: Node & { default?: unknown }): object => ({
    name,
    type: lenient(type),
    doc: JSON.stringify(given),
  });
  return { ...node, aliases: undefined, default: undefined, fields: fields?.map(field) };
}

function logicalReader(
  { type, logicalType = '', scale = 0, size }: Node,
  options: TimeOptions,
): ((raw: never) => unknown) | undefined {
  const unit = UNITS[/^(?:local-)?timestamp-(\w+)$/.exec(logicalType)?.[1] ?? ''];
  if (unit && type === 'long') return (raw: bigint) => timestampOf(raw, unit, options);
  if (logicalType === 'date' && type === 'int') return dateOf;
  // Avro has a reader ignore a logical type that is not valid.
  if (logicalType === 'decimal' && (type === 'bytes' || type === 'fixed') && Number.isInteger(scale) && scale >= 0)
    return (raw: Buffer) => decimalOf(signedOf(raw), scale);
  if (logicalType === 'duration' && size === 12) return intervalOf;
  if (logicalType === 'uuid' && size === 16)
    return (raw: Buffer) => raw.toString('hex').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
  return undefined;
}

/** How much of a value a branch would lose: a float rounds, and a record drops the keys that it lacks. */
function lossOf(value: unknown, branch: Type): number {
  if (branch.typeName === 'float') return Number(typeof value === 'number' && Math.fround(value) !== value);
  if (!isRecordType(branch) || typeof value !== 'object' || ArrayBuffer.isView(value)) return 0;
  return Object.keys(value ?? {}).filter((key) => !branch.fields.some(({ name }) => name === key)).length;
}

function isRecordType(type: Type): type is types.RecordType {
  return type.typeName === 'record' || type.typeName === 'error';
}

/** Each key makes a name of its own. */
function hasNames(map: Map<unknown, unknown>): boolean {
  const names = [...map.keys()].filter((key) => Object(key) !== key).map(String);
  return new Set(names).size === map.size;
}

/** A value as the library wants it: with its defaults filled in, and each union's branch named. */
function fitted(value: unknown, type: Type, isDefault: boolean = false): unknown {
  if (type.typeName.startsWith('union')) {
    const branches = (type as types.WrappedUnionType).types;
    const hasChoice = branches.filter(({ typeName }) => typeName !== 'null').length > 1;
    const [[key, inner] = [], other] =
      hasChoice && typeof value === 'object' && !ArrayBuffer.isView(value) ? Object.entries(value ?? {}) : [];
    const named = other ? undefined : branches.find(({ branchName }) => branchName === lenient(key));
    const content = named && fitted(inner, named, isDefault);
    if (named?.isValid(content)) return { [named.branchName!]: content };
    for (const branch of hasChoice ? branches.toSorted((a, b) => lossOf(value, a) - lossOf(value, b)) : branches) {
      const candidate = fitted(value, branch, isDefault);
      if (branch.isValid(candidate)) return candidate === null ? null : { [branch.branchName!]: candidate };
    }
  }
  // A default's bytes are written as a string.
  if (isDefault && typeof value === 'string' && ['bytes', 'fixed'].includes(type.typeName))
    return Buffer.from(value, 'latin1');
  if (typeof value !== 'object' || value === null) return value;
  // The library would take it for an object with no keys.
  if (value instanceof Map && hasNames(value)) return fitted(Object.fromEntries(value), type);
  const kind = Object.prototype.toString.call(value);
  // A Date, a Set and their like hold nothing in keys. The library would write them empty, but refuses a string.
  if (
    kind !== '[object Object]' &&
    (type.typeName === 'map' || (isRecordType(type) && !type.fields.some(({ name }) => name in value)))
  )
    return kind;
  if (value instanceof Uint8Array) return Buffer.from(value.buffer, value.byteOffset, value.length);
  if (Array.isArray(value))
    return type.typeName === 'array'
      ? value.map((item) => fitted(item, (type as types.ArrayType).itemsType, isDefault))
      : value;
  if (type.typeName === 'map')
    return Object.fromEntries(
      Object.entries(value).map(([key, item]) => [
        key,
        fitted(item, (type as types.MapType).valuesType as Type, isDefault),
      ]),
    );
  if (!isRecordType(type)) return value;
  const fields = type.fields as (types.Field & { doc?: string })[];
  return Object.fromEntries(
    fields.map(({ name, type: own, doc }) => {
      const given = (value as Record<string, unknown>)[name];
      const isGiven = given !== undefined || doc === undefined;
      return [name, isGiven ? fitted(given, own, isDefault) : fitted(JSON.parse(doc), own, true)];
    }),
  );
}

/** A long is read as a number, or as a bigint where a number would be inexact, and is written from either. */
export async function avroTypeOf(schema: unknown, options: AvroOptions = {}): Promise<AvroType> {
  const { default: avsc } = await import('avsc');
  // The library's own long throws beyond 2^53.
  const long = avsc.types.LongType.__with({
    isValid: (value: unknown) =>
      Number.isSafeInteger(value) || (typeof value === 'bigint' && BigInt.asIntN(64, value) === value),
    toBuffer: (value: number | bigint) => Buffer.from(BigInt64Array.of(BigInt(value)).buffer),
    fromBuffer: (bytes: Buffer) => bytes.readBigInt64LE(),
    fromJSON: Number,
    toJSON: Number,
    compare: (a: number | bigint, b: number | bigint) => Number(a > b) - Number(a < b),
  });
  // The library calls its constructor without `new`, so this cannot be a class.
  function Logical(this: { _fromValue: unknown }, node: Node, settings: unknown): void {
    Reflect.apply(avsc.types.LogicalType, this, [node, settings]);
    this._fromValue = logicalReader(node, options);
  }
  Object.setPrototypeOf(Logical.prototype, avsc.types.LogicalType.prototype);
  const opened = new Set<unknown>();
  const longHook = (one: unknown): Type | undefined =>
    one === 'long' || (one as Node).type === 'long' ? long : undefined;
  const type = avsc.Type.forSchema(lenient(schema) as Schema, {
    // A logical type asks again, for its underlying one.
    typeHook: (one, settings) =>
      options.logicalTypes && logicalReader(one as Node, options) && !opened.has(one) && opened.add(one)
        ? (Reflect.construct(Logical, [one, settings]) as Type)
        : longHook(one),
  });
  let written: Type | undefined;
  function encode(value: unknown): Buffer {
    written ??= avsc.Type.forSchema(lenient(schema) as Schema, { typeHook: longHook, wrapUnions: true });
    return written.toBuffer(fitted(value, written));
  }
  return { type, encode };
}
