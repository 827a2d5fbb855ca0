import { digest } from '../../src/core/protocol/ids.ts';
import type { Step } from './program.ts';

/** What the root's join finds in the atomics and the maps. */
export interface Audit {
  sum: number;
  swaps: number;
  permits: number;
  balances: number[];
  drafts: number;
}

export const ACCOUNTS = [0, 1, 2];

/** What a step's transfer adds to each account. */
export function transferOf(id: number): number[] {
  const sign = id % 4 < 2 ? 1 : -1;
  return ACCOUNTS.map((account) => [0, sign, -sign][(account + (id >> 2)) % 3]!);
}

export interface Value {
  /** Of every value and context below, in their order. */
  hash: string;
  /** All that the id generator gave below, sorted. */
  ids: number[];
  padding: Padding;
  audit?: Audit;
}

export type Padding = string | Uint8Array | Uint16Array;

/** Text, or bytes that differ from step to step, so that those of one value cannot pass for another's. */
export function paddingOf(id: number, length: number): Padding {
  if (id % 3 > 0) return 'x'.repeat(length);
  return (id % 2 > 0 ? new Uint8Array(length) : new Uint16Array(length >> 1)).fill(id * 259);
}

/** Tells paddings apart, at a cost that does not follow their length. */
function markOf(padding: Padding): string {
  return `${padding.length}.${padding[0]}.${padding.at(-1)}`;
}

export function valueOf({ id, bulk = 0 }: Pick<Step, 'id' | 'bulk'>, ids: number[], values: Value[] = []): Value {
  return {
    hash: digest(`${id}(${values.map(({ hash, padding }) => hash + markOf(padding)).join()})`),
    ids: [...ids, ...values.flatMap((value) => value.ids)].sort((a, b) => a - b),
    padding: paddingOf(id, bulk),
  };
}

export interface Output {
  name: string;
  /** It is the first output of a fallback. */
  recovers: boolean;
  padding: Padding;
}

export const STOPPED = 'stopped';

/** What a program comes to when one task runs after another, with no engine. One that stops has no fixed count. */
export function evaluate(root: Step): { result: unknown; tasks?: number; depth: number; outputs: string[] } {
  let [tasks, ids, total, entries, depth, stops] = [0, 0, 0, 0, 0, false];
  const audit: Audit = { sum: 0, swaps: 0, permits: 0, balances: [0, 0, 0], drafts: 0 };
  const outputs: string[] = [];
  function run(step: Step, level: number): Value {
    const { id, effect = '' } = step;
    // A join is a task too, and some take their context from one more.
    tasks += !step.joined ? 1 : id % 5 > 0 || effect === 'id' ? 2 : 3;
    depth = Math.max(depth, level + 1);
    stops ||= step.stops === true;
    for (let i = 0; i < (step.emits ?? 0); i++) outputs.push(`${id}.${i}`);
    if (effect === 'add') total += id;
    if (effect === 'put') entries++;
    if (effect === 'reorder') audit.sum += 101 * id;
    if (['change', 'drop', 'reset'].includes(effect)) audit.sum += id;
    if (effect === 'swap') audit.swaps++;
    if (effect === 'transfer' || effect === 'insist')
      transferOf(id).forEach((change, account) => (audit.balances[account]! += change));
    if (effect === 'overwrite') audit.drafts += id % 2;
    if (effect === 'raise') audit.permits += id;
    const own = effect === 'id' ? [++ids] : [];
    for (const child of step.added ?? []) run(child, level + 1);
    return valueOf(
      step,
      own,
      step.joined?.map((child) => run(child, level + 1)),
    );
  }
  const value = run(root, 0);
  if (stops) return { result: STOPPED, depth, outputs };
  if (root.countdown) return { result: { total, nextId: ids + 1, entries }, tasks: tasks + 1, depth, outputs };
  return { result: root.joined && root.audit ? { ...value, audit } : value, tasks, depth, outputs };
}
