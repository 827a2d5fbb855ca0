import { drawLength } from '../thresholds.ts';
import type { Random } from '../world/random.ts';

export const SORTS = ['plain', 'wide', 'narrow', 'timed', 'endless', 'pure', 'guarded', 'patient', 'limited'] as const;
export const TIMED: readonly string[] = ['timed', 'guarded', 'patient'];
/** What any task may do. */
const EFFECTS = [
  'add',
  'put',
  'lock',
  'lock',
  'try lock',
  'permit',
  'drain',
  'latch',
  'cache',
  'share',
  'share',
  'misuse',
] as const;
/** These are checked through the root's value, so they are only for tasks that the root waits for. */
const JOINED_EFFECTS = ['id', 'reorder', 'change', 'drop', 'reset', 'swap', 'swap', 'raise', 'poll'] as const;
const TRANSACTIONS = ['transfer', 'transfer', 'insist', 'overwrite', 'contend', 'contend'] as const;
export const DOOMS = ['throw', 'throw', 'throw', 'fatal', 'return a task', 'forget a join', 'bad join'] as const;

/** What one task does. Its input is this, so it carries the whole tree below it. */
export interface Step {
  id: number;
  sort: (typeof SORTS)[number];
  effect?: (typeof EFFECTS)[number] | (typeof JOINED_EFFECTS)[number] | (typeof TRANSACTIONS)[number] | 'signal';
  waitMs?: number;
  /** How long it computes without a pause. */
  busyMs?: number;
  /** How many of its first attempts throw, after their effect. */
  throws?: number;
  /** How it fails until its algorithm is retried. A timed task may overrun instead. */
  doom?: (typeof DOOMS)[number];
  /** It needs longer than its definition allows, until the app is deployed again for a retry. */
  slow?: boolean;
  /** How long it is held back, and the time before which it must therefore not start. */
  delayMs?: number;
  notBefore?: number;
  /** The pause that its first attempt asks for, after its effect. */
  postponeMs?: number;
  /** How many outputs it has. */
  emits?: number;
  /** The length of the padding in its value. */
  bulk?: number;
  /** It counts the latch down, and adds the last task if that makes it zero. */
  counts?: boolean;
  /** It gives the algorithm its result, and drops all other tasks. */
  stops?: boolean;
  /** In the root: where the latch starts. */
  countdown?: number;
  /** In the root: its join reads the atomics, among them the counters of the tasks with these ids. */
  audit?: number[];
  joined?: Step[];
  added?: Step[];
}

export function drawProgram(random: Random): Step {
  const has = (share: number, chance: number): number => (random.chance(share) ? chance : 0);
  const odds = { effect: has(0.65, 0.6), wait: has(0.5, 0.4), throws: has(0.45, 0.3), bulk: has(0.6, 0.8) };
  const [doomed, long] = [has(0.12, 0.15), has(0.15, 0.1)];
  const [delayed, emitting] = [has(0.25, 0.25), has(0.4, 0.5)];
  const isPure = random.chance(0.2);
  const sorts = isPure ? (['pure'] as const) : (['plain', random.pick(SORTS), random.pick(SORTS)] as const);
  const ending = random.pick(['value', 'value', 'value', 'value', 'value', 'countdown', 'countdown', 'stop']);
  const width = random.pick([4, 4, 4, 9, 9, 40]);
  const size = random.integer(2, isPure ? 40 : Math.max(14, width));
  // A few effects to a program, so that its tasks meet on them.
  const effects = [random.pick(EFFECTS), random.pick(EFFECTS)];
  const joinedEffects = random.chance(0.25)
    ? Array.from({ length: 3 }, () => random.pick(TRANSACTIONS))
    : [...effects, ...Array.from({ length: 3 }, () => random.pick(JOINED_EFFECTS))];
  const steps: Step[] = [];

  function draw(sort: Step['sort'], reachesRoot: boolean, depth: number): Step {
    const step: Step = { id: steps.length + 1, sort };
    steps.push(step);
    if (random.chance(odds.bulk)) step.bulk = drawLength(random);
    if (random.chance(odds.throws)) step.throws = random.integer(1, 2);
    if (random.chance(doomed)) step.doom = random.pick(DOOMS);
    if (random.chance(delayed)) step.delayMs = random.scale(1, random.chance(0.2) ? 15_000 : 500);
    if (random.chance(delayed / 2)) step.postponeMs = random.scale(1, 4000) - 1;
    if (random.chance(emitting) || sort === 'guarded') step.emits = random.integer(1, 3);
    // A pure task may break its word and use a structure.
    if (random.chance(sort === 'pure' ? odds.effect / 15 : odds.effect)) {
      step.effect = random.pick<Step['effect']>(reachesRoot && depth > 0 ? joinedEffects : effects);
    }
    if (sort === 'pure') {
      step.busyMs = random.chance(0.1) ? random.integer(5, 60) : 0;
      if (random.chance(odds.wait)) step.waitMs = 1;
    } else {
      if (random.chance(odds.wait)) step.waitMs = random.integer(1, 150);
      if (random.chance(long)) step.waitMs = random.integer(1000, TIMED.includes(sort) ? 1200 : 7000);
      if (sort === 'timed' && random.chance(doomed)) step.slow = true;
    }
    if (ending === 'countdown' && (sort !== 'pure' || step.effect)) step.counts = true;
    const children = (reaches: boolean): Step[] => {
      const below = sort === 'pure' && random.chance(0.85) ? 'pure' : random.pick(sorts);
      const length = Math.min(random.integer(depth === 0 ? 1 : 0, width), Math.max(0, size - steps.length));
      return Array.from({ length }, () => draw(below, reaches, depth + 1));
    };
    const branches = (chance: number): boolean => steps.length < size && random.chance(chance);
    if (branches(depth === 0 ? 0.85 : isPure ? 0.55 : width > 9 ? 0.05 : 0.35)) step.joined = children(reachesRoot);
    if (branches(depth === 0 ? 0.7 : 0.25)) step.added = children(false);
    return step;
  }

  const root = draw('plain', true, 0);
  if (steps.some(({ effect }) => effect === 'poll')) {
    (root.added ??= []).push({ id: steps.length + 1, sort: 'plain', effect: 'signal', waitMs: random.integer(1, 300) });
  }
  if (ending === 'stop') random.pick(steps).stops = true;
  if (ending === 'countdown') root.countdown = steps.filter((step) => step.counts).length;
  if (odds.effect > 0) root.audit = steps.filter(({ effect }) => effect === 'reset').map(({ id }) => id);
  return root;
}
