import { encodeCanonical } from '../../tasks/values/codec.ts';

export type KeyOf = (item: never) => unknown;

/** Equal for keys that are equal by value. Strings and numbers, the usual keys, skip the codec. */
export function identityOf(key: unknown): string | number {
  if (typeof key === 'number') return key;
  return typeof key === 'string' && !key.startsWith('\0') ? key : `\0${encodeCanonical(key, 'A grouping key')}`;
}

export function hashOf(identity: string | number): number {
  const text = String(identity);
  let hash = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  // The high bits choose the partition, and the last character has hardly reached them yet.
  return Math.imul(hash ^ (hash >>> 15), 0x9e3779b1) >>> 0;
}

/** Each partition owns a range of hashes, so partitions read in turn give the hashes in order, however many there are. */
export function partitionOf(key: unknown, partitions: number): number {
  return Math.floor((hashOf(identityOf(key)) / 2 ** 32) * partitions);
}

/** The entry for a key, made on first use. */
export function entryFor<Value>(entries: Map<string | number, Value>, key: unknown, create: () => Value): Value {
  const identity = identityOf(key);
  let entry = entries.get(identity);
  if (entry === undefined) entries.set(identity, (entry = create()));
  return entry;
}
