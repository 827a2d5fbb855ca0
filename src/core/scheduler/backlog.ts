import { kindKey, type Kind } from '../protocol/kinds.ts';
import { within } from '../protocol/ranges.ts';
import type { Chunk } from '../protocol/run.ts';
import { THRESHOLDS } from '../thresholds.ts';

/** Some tasks of one chunk. */
export interface Slice {
  chunk: Chunk;
  from: number;
  to: number;
}

interface QueuedSlice extends Slice {
  /** Higher is newer. */
  stamp: number;
}

/** The ready tasks of one kind. Suspects, whose invocation died, have a queue of their own and go one at a time. */
export interface KindQueue {
  kind: Kind;
  suspects: boolean;
  slices: QueuedSlice[];
  /** It can be too high, since a task may complete elsewhere while it lies here. */
  count: number;
}

/** The ready tasks of one run. The newest go first, which walks a tree depth-first and keeps the backlog small. */
export class Backlog {
  private readonly queues = new Map<string, KindQueue>();
  private stamp = 0;

  get isEmpty(): boolean {
    return this.queues.size === 0;
  }

  add({ chunk, from, to }: Slice, suspects: boolean = false): void {
    const key = suspects ? `\t${kindKey(chunk.kind)}` : kindKey(chunk.kind);
    let queue = this.queues.get(key);
    if (!queue) this.queues.set(key, (queue = { kind: chunk.kind, suspects, slices: [], count: 0 }));
    for (const [start, end] of within(chunk.pending, from, to).reverse()) {
      const slice = { chunk, from: start, to: end, stamp: ++this.stamp };
      // Endless chains take fairShare, or the newest would keep a worker for ever.
      if (chunk.kind.endless) queue.slices.unshift({ ...slice, stamp: -slice.stamp });
      else queue.slices.push(slice);
      queue.count += end - start;
    }
    if (queue.slices.length === 0) this.queues.delete(key);
  }

  /** The queue that holds the newest, or the oldest, task that `allowed` lets run. */
  choose(allowed: (kind: Kind) => boolean, end: 'newest' | 'oldest'): KindQueue | undefined {
    let best: KindQueue | undefined;
    let bestRank = -Infinity;
    for (const queue of this.queues.values()) {
      const rank = end === 'newest' ? queue.slices.at(-1)!.stamp : -queue.slices[0]!.stamp;
      if (rank <= bestRank || !allowed(queue.kind)) continue;
      best = queue;
      bestRank = rank;
    }
    return best;
  }

  /** Takes up to `size` tasks that are still pending. There may turn out to be none. */
  take(queue: KindQueue, size: number, end: 'newest' | 'oldest'): Slice[] {
    const taken: Slice[] = [];
    let wanted = size;
    let load = 0;
    while (wanted > 0 && load < 1 && queue.slices.length > 0) {
      const slice = end === 'newest' ? queue.slices.at(-1)! : queue.slices[0]!;
      const { chunk } = slice;
      const [from, limit] = within(chunk.pending, slice.from, slice.to)[0] ?? [slice.to, slice.to];
      const to = Math.min(limit, from + wanted);
      if (to > from) {
        taken.push({ chunk, from, to });
        wanted -= to - from;
        // Lines are uneven, so a part of a chunk can be nearly as long as the whole.
        load += chunk.lines.length / THRESHOLDS.batchLengthMax;
        load += Math.min(chunk.blobs.length, to - from) / THRESHOLDS.batchBlobsMax;
      }
      queue.count -= to - slice.from;
      slice.from = to;
      if (to === slice.to) queue.slices.splice(end === 'newest' ? -1 : 0, 1);
    }
    if (queue.slices.length === 0) for (const [key, other] of this.queues) if (other === queue) this.queues.delete(key);
    return taken;
  }
}
