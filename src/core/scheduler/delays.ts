import { Heap } from '../heap.ts';
import { parseDueTimes } from '../protocol/lines.ts';
import type { Run, Tries } from '../protocol/run.ts';
import type { ChunkRange } from './backlog.ts';

interface Held {
  /** On the poller's monotonic clock. */
  until: number;
  run: Run;
  range: ChunkRange;
  /** Set if it is one task's pause before a retry. Otherwise the range is the tail of a delayed chunk. */
  tries?: Tries;
}

/**
 * The tasks that are not yet due. The ledger has their dates, so a successor holds them back just the same. Only the
 * first is ever looked at, and a delayed chunk is one entry however many tasks it has.
 */
export class Delays {
  /** The date less the monotonic time. */
  offsetMs = 0;
  private readonly heap = new Heap<Held>((a, b) => a.until < b.until);
  /** How many entries each run has. */
  private readonly counts = new Map<Run, number>();
  /** How many entries are of forgotten runs. */
  private stale = 0;
  private readonly waitedFor = new WeakSet<Tries>();

  get nextAt(): number {
    return this.heap.first?.until ?? Infinity;
  }

  /** Holds back those of a new chunk's tasks that are delayed past `now`, and returns the rest. */
  holdDelayed(run: Run, range: ChunkRange, now: number): ChunkRange[] {
    const { chunk, from, to } = range;
    if (chunk.due === undefined) return [range];
    const dateOf = parseDueTimes(chunk.due);
    let split = from;
    // As `hold` works it out, so that rounding cannot put a task back for no time at all.
    while (split < to && dateOf(split) - this.offsetMs <= now) split++;
    if (split < to) this.hold({ until: dateOf(split) - this.offsetMs, run, range: { chunk, from: split, to } });
    return split > from ? [{ chunk, from, to: split }] : [];
  }

  /** Holds back the tasks whose pause before a retry is not over. Returns the rest, each retry in a range of its own. */
  holdRetries(run: Run, range: ChunkRange, now: number): ChunkRange[] {
    const { chunk, to } = range;
    if (!chunk.tries) return [range];
    const ready: ChunkRange[] = [];
    let { from } = range;
    for (let index = from; index < to; index++) {
      const tries = chunk.tries[index];
      if (!tries) continue;
      if (index > from) ready.push({ chunk, from, to: index });
      from = index + 1;
      // Never longer than the pause itself, though the worker's clock may be ahead of ours.
      const until = Math.min((tries.dueAt ?? 0) - this.offsetMs, now + (tries.pauseMs ?? 0));
      const own = { chunk, from: index, to: index + 1 };
      if (until <= now || this.waitedFor.has(tries)) ready.push(own);
      else this.hold({ until, run, range: own, tries });
    }
    if (from < to) ready.push({ chunk, from, to });
    return ready;
  }

  /** Gives `release` all that is due by `now`. */
  release(now: number, release: (run: Run, ranges: ChunkRange[]) => void): void {
    while (this.heap.first && this.nextAt <= now) {
      const { run, range, tries } = this.heap.pop()!;
      this.counts.set(run, this.counts.get(run)! - 1);
      this.dropStale();
      if (tries) this.waitedFor.add(tries);
      release(run, tries ? [range] : this.holdDelayed(run, range, now));
    }
  }

  forget(run: Run): void {
    this.stale += this.counts.get(run) ?? 0;
    this.counts.delete(run);
    if (this.stale > this.heap.size / 2) {
      this.heap.keep((held) => this.counts.has(held.run));
      this.stale = 0;
    }
    this.dropStale();
  }

  private dropStale(): void {
    for (; this.heap.first && !this.counts.has(this.heap.first.run); this.stale--) this.heap.pop();
  }

  private hold(held: Held): void {
    this.counts.set(held.run, (this.counts.get(held.run) ?? 0) + 1);
    this.heap.push(held);
  }
}
