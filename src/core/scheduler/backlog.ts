import { parseBlobKey } from '../protocol/blobs.ts';
import { kindKey, type Kind } from '../protocol/kinds.ts';
import { within } from '../protocol/ranges.ts';
import type { Chunk } from '../protocol/run.ts';
import { THRESHOLDS } from '../thresholds.ts';

/** Some tasks of one chunk. */
export interface ChunkRange {
  chunk: Chunk;
  from: number;
  to: number;
}

interface QueuedRange extends ChunkRange {
  /** Higher is newer. It is negated for endless tasks, which lie below all others. */
  stamp: number;
}

/** The ready tasks of one kind. Suspects, whose invocation died, have a queue of their own and go one at a time. */
export interface KindQueue {
  kind: Kind;
  suspects: boolean;
  ranges: QueuedRange[];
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

  add({ chunk, from, to }: ChunkRange, suspects: boolean = false): void {
    const key = suspects ? `\t${kindKey(chunk.kind)}` : kindKey(chunk.kind);
    let queue = this.queues.get(key);
    if (!queue) this.queues.set(key, (queue = { kind: chunk.kind, suspects, ranges: [], count: 0 }));
    for (const [start, end] of within(chunk.pending, from, to).reverse()) {
      const range = { chunk, from: start, to: end, stamp: ++this.stamp };
      // Endless chains take turns, or the newest would keep a worker for ever.
      if (chunk.kind.endless) queue.ranges.unshift({ ...range, stamp: -range.stamp });
      else queue.ranges.push(range);
      queue.count += end - start;
    }
    if (queue.ranges.length === 0) this.queues.delete(key);
  }

  kinds(): Kind[] {
    return Array.from(this.queues.values(), ({ kind }) => kind);
  }

  /** The queue that holds the newest, or the oldest, task that `allowed` lets run. */
  choose(allowed: (kind: Kind) => boolean, end: 'newest' | 'oldest'): KindQueue | undefined {
    let best: KindQueue | undefined;
    let bestRank = -Infinity;
    for (const queue of this.queues.values()) {
      const rank = end === 'newest' ? queue.ranges.at(-1)!.stamp : -Math.abs(queue.ranges[oldestAt(queue)]!.stamp);
      if (rank <= bestRank || !allowed(queue.kind)) continue;
      best = queue;
      bestRank = rank;
    }
    return best;
  }

  /** Takes up to `size` tasks that are still pending. There may turn out to be none. */
  take(queue: KindQueue, size: number, end: 'newest' | 'oldest'): ChunkRange[] {
    const taken: ChunkRange[] = [];
    let wanted = size;
    let load = 0;
    while (wanted > 0 && load < 1 && queue.ranges.length > 0) {
      const at = end === 'newest' ? queue.ranges.length - 1 : oldestAt(queue);
      const range = queue.ranges[at]!;
      const { chunk } = range;
      const [from, limit] = within(chunk.pending, range.from, range.to)[0] ?? [range.to, range.to];
      const to = Math.min(limit, from + wanted);
      if (to > from) {
        taken.push({ chunk, from, to });
        wanted -= to - from;
        // Lines are uneven, so a part of a chunk can be nearly as long as the whole.
        load += chunk.lines.length / THRESHOLDS.batchLengthMax;
        const error = chunk.tries?.[from]?.error;
        if (error) load += (error.message.length + error.stack.length) / THRESHOLDS.batchLengthMax;
        load += Math.min(chunk.blobs.length, to - from) / THRESHOLDS.batchBlobsMax;
        if (chunk.blobs.length > 0) load += parseBlobKey(chunk.blobs[0]!).bytes / THRESHOLDS.batchBytesMax;
      }
      queue.count -= to - range.from;
      range.from = to;
      if (to === range.to) queue.ranges.splice(at, 1);
    }
    if (queue.ranges.length === 0) for (const [key, other] of this.queues) if (other === queue) this.queues.delete(key);
    return taken;
  }
}

/** The place of the range that has waited longest. */
function oldestAt({ kind, ranges }: KindQueue): number {
  return kind.endless ? ranges.length - 1 : 0;
}
