import { blobKeyOf } from './lines.ts';
import type { Commit } from './messages.ts';
import type { Run } from './run.ts';

/** Where a blob lies: in one entry of the grid, as text; in several, as bytes; or in storage. */
export type Place = 'T' | 'P' | 'S';

/** A key opens with its blob's size and place, so that neither needs a look-up. */
export function blobKey(name: string, bytes: number, place: Place): string {
  return `${bytes.toString(36)}${place}~${name}`;
}

/** A key that does not say, as none did in format 1, is a text's. */
export function parseBlobKey(key: string): { bytes: number; place: Place } {
  const [, bytes = '0', place = 'T'] = /^([\da-z]+)([TPS])~/.exec(key) ?? [];
  return { bytes: parseInt(bytes, 36), place: place as Place };
}

/** What these blobs take of the members' heap. */
export function heapBytesOf(keys: string[]): number {
  return keys.map(parseBlobKey).reduce((sum, { bytes, place }) => (place === 'S' ? sum : sum + bytes), 0);
}

/** The keys of a commit's blobs, but for those of its outputs. */
export function blobsOfCommit({ chunks, joins, values, root, solved }: Commit): string[] {
  const texts = [root, solved?.value];
  for (const { lines } of chunks) texts.push(lines);
  for (const { pairs } of joins) texts.push(pairs);
  for (const { pairs } of values) texts.push(pairs);
  return keysAmong(texts);
}

/** The keys of the commits' blobs that a run still needs. */
export function blobsOfRun({ chunks, joins, root, solved }: Run): Set<string> {
  const holders = [...chunks.values(), ...joins.values()];
  return new Set([...holders.flatMap(({ blobs }) => blobs), ...keysAmong([root, solved])]);
}

export function keysAmong(texts: (string | undefined)[]): string[] {
  return texts.map((text) => blobKeyOf(text ?? '')).filter((key) => key !== undefined);
}
