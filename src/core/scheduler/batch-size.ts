import type { Batch, Pace } from '../protocol/batch.ts';
import { isInlinable, type Kind } from '../protocol/kinds.ts';
import { THRESHOLDS } from '../thresholds.ts';
import type { KindQueue } from './backlog.ts';

/** A batch aims below its slice, so that a slow moment does not send its tail back. */
const SLICE_SHARE = 0.7;
/** The weight that the past keeps at each new sample. It is high, so that a rare long task is not soon forgotten. */
const MEMORY = 0.8;

/** Learns how long each name of task takes, and sizes batches by it. */
export class BatchSizer {
  private readonly timings = new Map<string, { count: number; busyMs: number }>();
  /** By how much a crowd of workers lengthens a slice. */
  stretch = 1;
  private readonly pace: Pace;

  constructor(pace: Pace) {
    this.pace = pace;
  }

  observe(name: string, count: number, busyMs: number): void {
    if (count === 0) return;
    const earlier = this.timings.get(name) ?? { count: 0, busyMs: 0 };
    this.timings.set(name, { count: earlier.count * MEMORY + count, busyMs: earlier.busyMs * MEMORY + busyMs });
  }

  /** The terms of a batch of this kind. `starving` says that no task is left for the next worker. */
  termsFor(kind: Kind, starving: boolean): Pick<Batch, 'sliceMs' | 'quick'> {
    const sliceMs = this.pace.sliceMs * this.stretch;
    if (!isInlinable(kind)) return { sliceMs };
    const quick = [...this.timings.keys()].filter((name) => this.taskMs(name)! * THRESHOLDS.quickPerSlice < sliceMs);
    return { sliceMs: starving ? sliceMs / THRESHOLDS.pureSlices : sliceMs * THRESHOLDS.pureSlices, quick };
  }

  /** How many of a queue's tasks the next of `freeWorkers` invocations should get. */
  sizeFor(queue: KindQueue, lanes: number, freeWorkers: number, busyWorkers: number): number {
    if (queue.suspects) return 1;
    // All its tasks then start at once, which the rate limiter relies on.
    if (queue.kind.rateLimit) return lanes;
    const measuredMs = this.taskMs(queue.kind.name);
    if (measuredMs === undefined) return lanes;
    const taskMs = Math.max(measuredMs, 0.0001);
    const fills = lanes * Math.floor((this.pace.sliceMs * this.stretch * SLICE_SHARE) / taskMs);
    // A pure task may be the root of any amount of work, so even a few are shared out, and some are left for the
    // workers that will come free in the meantime.
    const inline = isInlinable(queue.kind);
    const fair = Math.ceil(queue.count / (inline ? freeWorkers + busyWorkers : freeWorkers));
    const worthwhile = inline ? 1 : Math.floor((this.pace.batchMsMin * this.stretch) / taskMs);
    return Math.max(lanes, Math.min(Math.max(fair, worthwhile), fills, THRESHOLDS.batchTasksMax));
  }

  private taskMs(name: string): number | undefined {
    const timing = this.timings.get(name);
    return timing && timing.busyMs / timing.count;
  }
}
