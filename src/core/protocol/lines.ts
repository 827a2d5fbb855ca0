import { invariant } from '../errors.ts';
import { THRESHOLDS } from '../thresholds.ts';
import type { Kind } from './kinds.ts';

/**
 * Tasks travel as lines of text, which the poller counts and slices but never parses:
 *
 *     id TAB depth TAB slot TAB input
 *
 * The input is an encoded value or, for a join's `next`, an "@" and pairs. Pairs are tab-separated too: an index and
 * its value, "n" and the number of values, "c" and the context, "*" and a reference to more pairs, or "^" and a
 * carried join. A value whose bytes lie beside the text, in its blob, opens with "&" and its label there.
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

const PAIRS_MARK = '@';

/**
 * An outer join that waits for nothing but this task's value. It travels with the task, so that a worker can climb a
 * deep nest of pure joins without a trip through the log for each.
 */
export interface CarriedJoin {
  next: Kind;
  depth: number;
  slot: Slot;
  pairs: string;
}

/** What a join's pairs hold. */
export interface Pairs<Value> {
  /** Those that are absent are holes. */
  values: Value[];
  count: number;
  /** How many there should be. Format 1 does not say. */
  size?: number;
  context?: string;
  carried?: CarriedJoin[];
  references: Stored[];
}

/** A text, or "#" and the key of the blob that holds it. No line, pair or JSON text begins with "#". */
export type Stored = string;

export function referTo(key: string): Stored {
  return `#${key}`;
}

export function blobKeyOf(stored: Stored): string | undefined {
  return stored.startsWith('#') ? stored.slice(1) : undefined;
}

export function labelled(label: number, json: string): string {
  return `&${label}${json}`;
}

export function parseLabelled(value: string): { label: number; json: string } | undefined {
  const mark = /^&\d+/.exec(value)?.[0];
  return mark === undefined ? undefined : { label: Number(mark.slice(1)), json: value.slice(mark.length) };
}

/** The labels of the values in some lines or pairs. JSON has no tab or line end, so none can be mistaken. */
export function labelsIn(text: string): number[] {
  return Array.from(text.matchAll(/(?:^|[\t\n])&(\d+)/g), ([, label]) => Number(label));
}

export function formatLine(id: string, depth: number, slot: Slot, input: string): string {
  // A template would leave a tree of pieces, which the collector copies one by one while the line waits for its commit.
  return [id, depth, slot, input].join('\t');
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

export function joinLines(lines: string[]): string {
  return lines.join('\n');
}

export function splitLines(text: string): string[] {
  return text.split('\n');
}

/** The pairs that a join opens with. */
export function openingPairs(size: number, context: string | undefined): string {
  return context === undefined ? `n\t${size}` : `n\t${size}\tc\t${context}`;
}

export function valuePair(index: number, value: string): string {
  return `${index}\t${value}`;
}

export function referencePair(key: string): string {
  return `*\t${referTo(key)}`;
}

export function carriedPair({ next, depth, slot, pairs }: CarriedJoin): string {
  return `^\t${JSON.stringify([next, depth, slot, pairs])}`;
}

export function joinPairs(pairs: string[]): string {
  return pairs.filter(Boolean).join('\t');
}

/** The input of a join's `next`. */
export function inputOfPairs(pairs: string[]): string {
  return PAIRS_MARK + joinPairs(pairs);
}

/** Undefined for an input that is a value. */
export function pairsOfInput(input: string): string | undefined {
  return input.startsWith(PAIRS_MARK) ? input.slice(1) : undefined;
}

export function parsePairs<Value>(
  text: string,
  decode: (value: string) => Value,
  into: Pairs<Value> = { values: [], count: 0, references: [] },
): Pairs<Value> {
  const fields = text.split('\t');
  for (let i = 0; i + 1 < fields.length; i += 2) {
    const key = fields[i]!;
    const field = fields[i + 1]!;
    if (key === '*') into.references.push(field);
    else if (key === 'c') into.context = field;
    else if (key === 'n') into.size = Number(field);
    else if (key === '^') {
      const [next, depth, slot, pairs] = JSON.parse(field) as [Kind, number, Slot, string];
      (into.carried ??= []).push({ next, depth, slot, pairs });
    } else {
      const index = Number(key);
      invariant(!(index in into.values), 'a join had two values from one task');
      into.values[index] = decode(field);
      into.count++;
    }
  }
  return into;
}

/** The dates of a delayed chunk's tasks, which are in that order: the first, then each one's step from the last. */
export function formatDueTimes(dates: number[]): string {
  const steps = dates.map((date, i) => (date === dates[i - 1] ? '' : (date - (dates[i - 1] ?? 0)).toString(36)));
  return steps.slice(0, steps.findLastIndex(Boolean) + 1).join();
}

/** Returns the function that gives a task's date by its index. */
export function parseDueTimes(text: string): (index: number) => number {
  let date = 0;
  const dates = text.split(',').map((step) => (date += parseInt(step, 36) || 0));
  return (index) => dates[index] ?? date;
}

/** An input as text for people. For a join's `next` that is a line for each value. */
export function describeInput(input: string): string {
  const pairs = pairsOfInput(input);
  const plain = (value: string): string => parseLabelled(value)?.json ?? value;
  if (pairs === undefined) return plain(input);
  const { references, context, values } = parsePairs(pairs, plain);
  return joinLines([
    ...(references.length > 0 ? ['(more values, stored apart)'] : []),
    ...(context === undefined ? [] : [`context: ${context}`]),
    ...values.flatMap((value, index) => `${index}: ${value}`),
  ]);
}

/** Cuts a list into groups that each fill about one blob. */
export function inGroups<Item>(items: Item[], lengthOf: (item: Item) => number, countMax: number = Infinity): Item[][] {
  const groups: Item[][] = [];
  let length = Infinity;
  for (const item of items) {
    if (length + lengthOf(item) > THRESHOLDS.blobLengthTarget || groups.at(-1)!.length >= countMax) {
      groups.push([]);
      length = 0;
    }
    groups.at(-1)!.push(item);
    length += lengthOf(item);
  }
  return groups;
}
