import { Backlog } from './backlog.ts';
import type { Flight } from './in-flight-batch.ts';
import { placeOf } from '../protocol/ids.ts';
import type { Run } from '../protocol/run.ts';

export type Mode = 'priority' | 'random';

/** The scheduler's side of a run. */
export class Contender {
  readonly run: Run;
  readonly backlog = new Backlog();
  readonly flights = new Set<Flight>();
  /** Nothing of a run is dispatched until a checkpoint knows it, so that no successor can start it afresh. */
  saved = false;
  /** When its oldest ready task last had a turn. */
  agedAt: number;
  /** When to seal it although workers are still out. */
  sealAt = Infinity;
  sealOrdered = false;

  constructor(run: Run, now: number) {
    this.run = run;
    this.agedAt = now;
  }
}

/** Decides whose turn it is among the runs that have ready tasks. */
export class Turns {
  /** By priority. A set keeps its order of entry, so the front of each is the run served longest ago. */
  private readonly levels = new Map<number, Set<Contender>>();
  private readonly mode: Mode;
  private draws = 0;

  constructor(mode: Mode) {
    this.mode = mode;
  }

  /** Call after anything that may have changed whether the run can be served. */
  update(contender: Contender): void {
    const priority = this.mode === 'priority' ? contender.run.priority : 0;
    const level = this.levels.get(priority);
    if (contender.saved && !contender.run.verdict && !contender.backlog.isEmpty) {
      if (level) level.add(contender);
      else this.levels.set(priority, new Set([contender]));
    } else if (level?.delete(contender) && level.size === 0) {
      this.levels.delete(priority);
    }
  }

  /** Sends a run to the back of its level. */
  served(contender: Contender): void {
    this.levels.get(this.mode === 'priority' ? contender.run.priority : 0)?.delete(contender);
    this.update(contender);
    for (const [priority, level] of this.levels) if (level.size === 0) this.levels.delete(priority);
  }

  next(eligible: (contender: Contender) => boolean): Contender | undefined {
    for (const priority of [...this.levels.keys()].sort((a, b) => a - b)) {
      const level = this.levels.get(priority)!;
      const found = this.mode === 'priority' ? leastServed(level, eligible) : this.draw([...level].filter(eligible));
      if (found) return found;
    }
    return undefined;
  }

  private draw(contenders: Contender[]): Contender | undefined {
    return contenders[placeOf(String(this.draws++), contenders.length)];
  }
}

/** Shares workers, not turns: a run of long tasks would otherwise end up holding them all. */
function leastServed(level: Set<Contender>, eligible: (contender: Contender) => boolean): Contender | undefined {
  let best: Contender | undefined;
  for (const contender of level) {
    if ((best && contender.flights.size >= best.flights.size) || !eligible(contender)) continue;
    best = contender;
    if (best.flights.size === 0) break;
  }
  return best;
}
