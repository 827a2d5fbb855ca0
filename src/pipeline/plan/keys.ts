import { encodeCanonical } from '../../tasks/values/codec.ts';

export type KeyOf = (item: never) => unknown;

/** Equal for keys that are equal by value. Strings and numbers, the usual keys, skip the codec. */
export function identityOf(key: unknown): string | number {
  if (typeof key === 'number') return key;
  return typeof key === 'string' && !key.startsWith('\0') ? key : `\0${encodeCanonical(key, 'A grouping key')}`;
}

function lowHashOf(identity: string | number): number {
  const text = String(identity);
  let hash = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return (hash ^ (hash >>> 15)) >>> 0;
}

export function hashOf(identity: string | number): number {
  // The high bits choose the partition, and the last character has hardly reached them yet.
  return Math.imul(lowHashOf(identity), 0x9e3779b1) >>> 0;
}

/** How a phase shares keys out. All its tasks must agree, so this is stored with each. */
export interface Partitioning {
  partitions: number;
  /** Absent in a phase that format 1 planned, which goes by the hash's remainder. */
  byRange?: true;
}

/** Each partition owns a range of hashes, so partitions read in turn give the hashes in order, however many there are. */
export function partitionOf(key: unknown, { partitions, byRange }: Partitioning): number {
  if (!byRange) return lowHashOf(identityOf(key)) % partitions;
  return Math.floor((hashOf(identityOf(key)) / 2 ** 32) * partitions);
}

/** The entry for a key, made on first use. */
export function entryFor<Value>(entries: Map<string | number, Value>, key: unknown, create: () => Value): Value {
  const identity = identityOf(key);
  let entry = entries.get(identity);
  if (entry === undefined) entries.set(identity, (entry = create()));
  return entry;
}
