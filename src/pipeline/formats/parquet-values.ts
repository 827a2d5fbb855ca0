import { isUtf8 } from 'node:buffer';
import type { FileMetaData, SchemaElement, SchemaTree } from 'hyparquet';
import { plainOf } from './binary.ts';
import {
  dateOf,
  decimalOf,
  integerOf,
  intervalOf,
  signedOf,
  timestampOf,
  type TimeOptions,
  type TimeUnit,
} from './exact.ts';

// The library rounds decimals and times, and knows one of the ways to write a list. So it is given the schema without its
// annotations, and these functions apply them, by Parquet's LogicalTypes.md.

/** Takes a value as the library decodes it. */
export type Reader = (raw: never) => unknown;

const LEFT_TO_LIBRARY = ['VARIANT', 'GEOMETRY', 'GEOGRAPHY', 'FLOAT16', 'UUID', 'JSON'];
const UNITS: Record<string, TimeUnit> = { MILLIS: 'ms', MICROS: 'us', NANOS: 'ns' };

/** Its annotation, in the newer words if it has them. */
function kindOf({ logical_type, converted_type }: SchemaElement): string {
  return logical_type?.type ?? converted_type ?? '';
}

/** Fields are named by their places, since the library confuses names that hold a dot. */
export function keyOf(place: number): string {
  return `f${place}`;
}

export function bareMetadata(metadata: FileMetaData, root: SchemaTree): FileMetaData {
  const [schema, paths]: [SchemaElement[], string[][]] = [[], []];
  function walk({ element, children }: SchemaTree, path: string[], isKept: boolean): void {
    const keeps = isKept || LEFT_TO_LIBRARY.includes(kindOf(element));
    const annotations = keeps
      ? kindOf(element) === 'JSON'
        ? { converted_type: 'JSON' as const }
        : {}
      : { converted_type: undefined, logical_type: undefined };
    schema.push({ ...element, ...annotations, name: path.at(-1) ?? element.name });
    if (children.length === 0) paths.push(path);
    children.forEach((child, i) => walk(child, [...path, keeps ? child.element.name : keyOf(i)], keeps));
  }
  walk(root, [], false);
  const row_groups = metadata.row_groups.map((group) => ({
    ...group,
    columns: group.columns.map((chunk, i) => ({
      ...chunk,
      meta_data: chunk.meta_data && { ...chunk.meta_data, path_in_schema: paths[i]! },
    })),
  }));
  return { ...metadata, schema, row_groups, key_value_metadata: undefined };
}

/** Reads an object of the fields at these places. `__proto__` is a name like any other. */
export function structReader(
  { children }: SchemaTree,
  options: TimeOptions,
  places: number[] = [...children.keys()],
): Reader {
  const fields = places.map((i) => ({
    name: children[i]!.element.name,
    key: keyOf(i),
    read: fieldReader(children[i]!, options),
  }));
  if (fields.some(({ name }) => name === '__proto__'))
    return (raw: Record<string, never>) =>
      Object.fromEntries(fields.map(({ name, key, read }) => [name, read(raw[key]!)]));
  return (raw: Record<string, never>) => {
    const row: Record<string, unknown> = {};
    for (const { name, key, read } of fields) row[name] = read(raw[key]!);
    return row;
  };
}

function fieldReader(node: SchemaTree, options: TimeOptions): Reader {
  const read = valueReader(node, options);
  if (node.element.repetition_type === 'REPEATED') return (raw: never[]) => Array.from(raw ?? [], read);
  return (raw: never) => (raw === null || raw === undefined ? null : read(raw));
}

function valueReader(node: SchemaTree, options: TimeOptions): Reader {
  const { element, children } = node;
  const kind = kindOf(element);
  if (LEFT_TO_LIBRARY.includes(kind)) return (raw) => plainOf(raw, true);
  if (children.length === 0) return leafReader(element, options);
  const inner = children[0]!;
  const isRepeated = children.length === 1 && inner.element.repetition_type === 'REPEATED';
  const entriesOf = (raw: Record<string, never[]>): Record<string, never>[] => Array.from(raw[keyOf(0)] ?? []);
  if (isRepeated && kind === 'LIST') {
    const [item, ...others] = inner.children;
    const isTwoLevel =
      !item ||
      others.length > 0 ||
      item.element.repetition_type === 'REPEATED' ||
      ['array', `${element.name}_tuple`].includes(inner.element.name);
    const read = isTwoLevel ? valueReader(inner, options) : fieldReader(item, options);
    return (raw) => entriesOf(raw).map((entry) => read((isTwoLevel ? entry : entry[keyOf(0)]) as never));
  }
  if (isRepeated && kind.startsWith('MAP') && [1, 2].includes(inner.children.length)) {
    const [readKey, readValue = (): null => null] = inner.children.map((child) => fieldReader(child, options));
    return (raw) => mapOf(entriesOf(raw).map((entry) => [readKey!(entry[keyOf(0)]!), readValue(entry[keyOf(1)]!)]));
  }
  return structReader(node, options);
}

/** An object, unless that would lose its keys. */
export function mapOf(entries: [unknown, unknown][]): object {
  const isNamed = entries.every(([key]) => typeof key !== 'object');
  return isNamed ? Object.fromEntries(entries.map(([key, value]) => [String(key), value])) : new Map(entries);
}

function leafReader(element: SchemaElement, options: TimeOptions): Reader {
  const { type, logical_type: logical } = element;
  const kind = kindOf(element);
  const textOf = (raw: Uint8Array): string => Buffer.from(raw.buffer, raw.byteOffset, raw.length).toString();
  if (kind === 'DECIMAL') {
    const scale = (logical?.type === 'DECIMAL' ? logical.scale : element.scale) ?? 0;
    return (raw: number | bigint | Uint8Array) =>
      decimalOf(typeof raw === 'object' ? signedOf(raw) : BigInt(raw), scale);
  }
  if (kind === 'DATE') return dateOf;
  if (kind.startsWith('TIMESTAMP') || type === 'INT96') {
    const unit = UNITS[logical?.type === 'TIMESTAMP' ? logical.unit : kind.slice('TIMESTAMP_'.length)] ?? 'ns';
    return (raw: bigint) => timestampOf(raw, unit, options);
  }
  if (kind === 'INTERVAL') return (raw: Uint8Array) => intervalOf(Buffer.from(raw));
  const isUnsigned = logical?.type === 'INTEGER' ? !logical.isSigned : kind.startsWith('UINT');
  if (type === 'INT32' && isUnsigned) return (raw: number) => raw >>> 0;
  if (type === 'INT64') return isUnsigned ? (raw: bigint) => integerOf(BigInt.asUintN(64, raw)) : integerOf;
  if (kind === 'STRING' || kind === 'UTF8') return textOf;
  // Older writers do not mark their strings as such.
  if (type?.endsWith('BYTE_ARRAY')) return (raw: Uint8Array) => (isUtf8(raw) ? textOf(raw) : Buffer.from(raw));
  return (raw) => raw;
}
