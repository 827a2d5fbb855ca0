import { FatalError } from '../../../core/errors.ts';
import { avroFormat, headerOf } from '../../formats/avro.ts';
import { watchForDamage } from '../../formats/binary.ts';
import type { SourceFile } from '../../formats/format.ts';
import { quoteName } from '../database.ts';
import { stringifyExact } from '../exact-json.ts';
import {
  blobText,
  DECIMAL_DIGITS_MAX,
  matchFields,
  note,
  refuseStranger,
  strayIn,
  timeText,
  piecesOfLines,
  type Reader,
} from './reader.ts';

interface Schema {
  type?: unknown;
  name?: string;
  logicalType?: string;
  precision?: number;
  scale?: number;
  fields?: { name: string; type: unknown }[];
  items?: unknown;
  values?: unknown;
}

/** A type of DuckDB's, and the JSON from which it reads a value exactly. */
interface Shape {
  type: string;
  write(this: void, value: never): string;
}

const PRIMITIVES = new Map([
  ['boolean', 'BOOLEAN'],
  ['int', 'INTEGER'],
  ['long', 'BIGINT'],
  ['float', 'FLOAT'],
  ['double', 'DOUBLE'],
  ['string', 'VARCHAR'],
  ['enum', 'VARCHAR'],
]);
/** For a union of several types, and a record that holds itself. */
const ANY: Shape = {
  type: 'JSON',
  write: (value) => stringifyExact(value, (leaf) => JSON.stringify(leaf instanceof Uint8Array ? blobText(leaf) : leaf)),
};

function textShape(type: string, textOf: (value: never) => string = String): Shape {
  return { type, write: (value) => JSON.stringify(textOf(value)) };
}

function jsonOf({ write }: Shape, value: unknown): string {
  return value === null ? 'null' : write(value as never);
}

function objectOf(entries: [string, string][]): string {
  return `{${entries.map(([key, json]) => `${JSON.stringify(key)}:${json}`).join()}}`;
}

function leafShape({ type, logicalType = '', precision = 0, scale = 0 }: Schema): Shape {
  const isBytes = type === 'bytes' || type === 'fixed';
  const unit = type === 'long' ? /timestamp-(millis|micros|nanos)$/.exec(logicalType)?.[1] : undefined;
  if (unit) return textShape(unit === 'nanos' ? 'TIMESTAMP_NS' : 'TIMESTAMP', timeText);
  if (logicalType === 'date' && type === 'int')
    return textShape('DATE', (day: Date | string) => timeText(day).split('T')[0]!);
  if (logicalType === 'decimal' && isBytes)
    return textShape(precision > 0 && precision <= DECIMAL_DIGITS_MAX ? `DECIMAL(${precision},${scale})` : 'VARCHAR');
  if (logicalType === 'uuid' && type === 'fixed') return textShape('UUID');
  if (logicalType === 'duration' && type === 'fixed')
    return textShape(
      'INTERVAL',
      ({ months, days, milliseconds }: Record<string, number>) => `${months} months ${days} days ${milliseconds} ms`,
    );
  if (isBytes) return textShape('BLOB', blobText);
  const primitive = PRIMITIVES.get(type as string);
  return primitive ? textShape(primitive, (value) => (Object.is(value, -0) ? '-0' : String(value))) : ANY;
}

/** `named` has the types that have been defined so far, by the last parts of their names. */
function shapeOf(given: unknown, named: Map<string, Shape>): Shape {
  if (Array.isArray(given)) {
    const shapes = given.filter((branch) => branch !== 'null').map((branch) => shapeOf(branch, named));
    return shapes.length === 1 ? shapes[0]! : ANY;
  }
  if (typeof given === 'string') return named.get(given.split('.').at(-1)!) ?? leafShape({ type: given });
  const schema = given as Schema;
  let shape = leafShape(schema);
  if (schema.type === 'array') {
    const item = shapeOf(schema.items, named);
    shape = {
      type: `${item.type}[]`,
      write: (items: unknown[]) => `[${items.map((one) => jsonOf(item, one)).join()}]`,
    };
  } else if (schema.type === 'map') {
    const item = shapeOf(schema.values, named);
    shape = {
      type: `MAP(VARCHAR, ${item.type})`,
      write: (map: object) => objectOf(Object.entries(map).map(([key, one]) => [key, jsonOf(item, one)])),
    };
  } else if (schema.fields) {
    const fields = schema.fields.map(({ name, type }) => ({ ...shapeOf(type, named), name }));
    const type = `STRUCT(${fields.map((field) => `${quoteName(field.name)} ${field.type}`).join(', ')})`;
    const write = (record: Record<string, unknown>): string =>
      objectOf(fields.map((field) => [field.name, jsonOf(field, record[field.name])]));
    if (fields.length > 0 && new Set(fields.map(({ name }) => name.toLowerCase())).size === fields.length)
      shape = { type, write };
  }
  const name = schema.name?.split('.').at(-1);
  // Two namespaces may each have it.
  if (name) named.set(name, named.has(name) ? ANY : shape);
  return shape;
}

/** A file of anything but records has one column, `value`. */
async function fieldsOf(source: SourceFile): Promise<{ fields: Map<string, Shape>; isRecord: boolean }> {
  const { file, blame } = watchForDamage(source, 'Avro');
  const schema = await headerOf(file)
    .then(({ meta }) => JSON.parse(meta.get('avro.schema') ?? '') as Schema)
    .catch(blame);
  const named = new Map<string, Shape>();
  const fields = (schema.fields ?? [{ name: 'value', type: schema }]).map(
    ({ name, type }) => [name, shapeOf(type, named)] as const,
  );
  return { fields: new Map(fields), isRecord: !!schema.fields };
}

/** DuckDB has no Avro, so it gets our records as JSON. */
export function avroReader(): Reader {
  const format = avroFormat({ logicalTypes: true, timestamps: 'string' });
  return {
    format,
    isTyped: true,
    isSparse: false,
    async sample(_, file, sample) {
      for (const [field, { type }] of (await fieldsOf(file)).fields) note(sample, field, type);
    },
    async *piecesOf(database, file, part, scan) {
      const range = part as [number, number] | undefined;
      const { fields, isRecord } = await fieldsOf(file);
      refuseStranger(file, [...fields.keys()], scan);
      const stray = strayIn([...fields.keys()], scan);
      if (stray) throw new FatalError(`${file.name}: ${stray}.`);
      const matched = matchFields(scan.columns, [...fields.keys()]);
      const shapes = matched.map((field) => fields.get(field!));
      const lineOf = (row: Record<string, unknown>): string =>
        objectOf(shapes.map((shape, i) => [`c${i}`, shape ? jsonOf(shape, row[matched[i]!]) : 'null']));
      async function* lines(): AsyncGenerator<string[]> {
        for await (const batch of format.read(file, range))
          yield batch.map((item) => lineOf(isRecord ? (item as never) : { value: item }));
      }
      async function blame(index: number, cause: string): Promise<void> {
        for await (const batch of format.read(file, [0, range?.[0] ?? 0])) index += batch.length;
        throw new FatalError(`${file.name}, record ${index + 1}: ${cause}.`);
      }
      const cells = shapes.map((shape, i) => shape && { sql: `c${i}::${shape.type}`, type: shape.type });
      yield* piecesOfLines(database, lines(), { file, cells, blame });
    },
  };
}
