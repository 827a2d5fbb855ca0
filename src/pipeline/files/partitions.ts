import { unescape } from 'node:querystring';
import { FatalError } from '../../core/errors.ts';
import type { SourceFile } from '../formats/format.ts';
import { isRecord } from '../record.ts';

/** How Hive and Spark write a null. */
const NULL = '__HIVE_DEFAULT_PARTITION__';

/** The `key=value` folders in a file's path. */
export function partitionOf(path: string): Map<string, string | null> {
  const folders = path.split('/').slice(0, -1);
  const pairs = folders.map((folder) => /^([^=]+)=(.*)$/s.exec(folder)).filter((pair) => pair !== null);
  return new Map(pairs.map(([, key, value]) => [unescape(key!), value === NULL ? null : unescape(value!)]));
}

/** A column that the file has itself keeps its own value, which has a type. */
export function withPartition(row: unknown, { name, partition }: SourceFile): unknown {
  if (!isRecord(row))
    throw new FatalError(`${name} has an item that is no object, to which partitionColumns cannot add columns.`);
  for (const [key, value] of partition!)
    if (!Object.hasOwn(row, key))
      Object.defineProperty(row, key, { value, enumerable: true, writable: true, configurable: true });
  return row;
}
