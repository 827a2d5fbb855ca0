import type { Kind } from './kinds.ts';

/**
 * Tasks travel as lines of text, which the poller counts and slices but never parses:
 *
 *     id TAB depth TAB slot TAB input
 *
 * The input is an encoded value or, for a join's `next`, an "@" and pairs. Pairs are tab-separated too: an index and
 * its value, "n" and the number of values, "c" and the context, "*" and a reference to more pairs, or "^" and a
 * carried join.
 */
export interface Line {
  id: string;
  depth: number;
  slot: Slot;
  input: string;
}

/** Where a task's value goes: one of the three below, or the place in a join of the task with this id. */
export type Slot = string;
export const NO_SLOT: Slot = '';
export const OWN_SLOT: Slot = '=';
export const ROOT_SLOT: Slot = '^';

export const PAIRS_MARK = '@';

/**
 * An outer join that waits for nothing but this task's value. It travels with the task, so that a worker can climb a
 * deep nest of pure joins without a trip through the log for each.
 */
export type CarriedJoin = [next: Kind, depth: number, slot: Slot, pairs: string];

/** The pairs that a join opens with. */
export function openingPairs(size: number, context: string | undefined): string {
  return context === undefined ? `n\t${size}` : `n\t${size}\tc\t${context}`;
}

/** A text, or "#" and the key of the blob that holds it. No line, pair or JSON text begins with "#". */
export type Stored = string;

export function referTo(key: string): Stored {
  return `#${key}`;
}

export function blobKeyOf(stored: Stored): string | undefined {
  return stored.startsWith('#') ? stored.slice(1) : undefined;
}

export function formatLine(id: string, depth: number, slot: Slot, input: string): string {
  return `${id}\t${depth}\t${slot}\t${input}`;
}

export function parseLine(line: string): Line {
  const first = line.indexOf('\t');
  const second = line.indexOf('\t', first + 1);
  const third = line.indexOf('\t', second + 1);
  return {
    id: line.slice(0, first),
    depth: Number(line.slice(first + 1, second)),
    slot: line.slice(second + 1, third),
    input: line.slice(third + 1),
  };
}
