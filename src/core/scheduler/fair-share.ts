import { Backlog } from './backlog.ts';
import type { InFlightBatch } from './in-flight-batch.ts';
import { placeOf } from '../protocol/ids.ts';
import type { Run } from '../protocol/run.ts';

export type Mode = 'priority' | 'random';

/** The scheduler's side of a run. */
export class RunQueue {
  readonly run: Run;
  readonly backlog = new Backlog();
  readonly inFlight = new Set<InFlightBatch>();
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
export class FairShare {
  /** By priority. A set keeps its order of entry, so the front of each is the run served longest ago. */
  private readonly levels = new Map<number, Set<RunQueue>>();
  private readonly mode: Mode;
  private draws = 0;

  constructor(mode: Mode) {
    this.mode = mode;
  }

  /** Call after anything that may have changed whether the run can be served. */
  update(queue: RunQueue): void {
    const priority = this.mode === 'priority' ? queue.run.priority : 0;
    const level = this.levels.get(priority);
    if (queue.saved && !queue.run.verdict && !queue.backlog.isEmpty) {
      if (level) level.add(queue);
      else this.levels.set(priority, new Set([queue]));
    } else if (level?.delete(queue) && level.size === 0) {
      this.levels.delete(priority);
    }
  }

  /** Sends a run to the back of its level. */
  served(queue: RunQueue): void {
    this.levels.get(this.mode === 'priority' ? queue.run.priority : 0)?.delete(queue);
    this.update(queue);
    for (const [priority, level] of this.levels) if (level.size === 0) this.levels.delete(priority);
  }

  next(eligible: (queue: RunQueue) => boolean): RunQueue | undefined {
    for (const priority of [...this.levels.keys()].sort((a, b) => a - b)) {
      const level = this.levels.get(priority)!;
      const found = this.mode === 'priority' ? leastServed(level, eligible) : this.draw([...level].filter(eligible));
      if (found) return found;
    }
    return undefined;
  }

  private draw(queues: RunQueue[]): RunQueue | undefined {
    return queues[placeOf(String(this.draws++), queues.length)];
  }
}

/** Shares workers, not fairShare: a run of long tasks would otherwise end up holding them all. */
function leastServed(level: Set<RunQueue>, eligible: (queue: RunQueue) => boolean): RunQueue | undefined {
  let best: RunQueue | undefined;
  for (const queue of level) {
    if ((best && queue.inFlight.size >= best.inFlight.size) || !eligible(queue)) continue;
    best = queue;
    if (best.inFlight.size === 0) break;
  }
  return best;
}
