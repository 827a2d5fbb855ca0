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

interface Layer extends Slice {
  /** Higher is newer. */
  stamp: number;
}

/** The ready tasks of one kind. Suspects, whose invocation died, have a pile of their own and go one at a time. */
export interface Pile {
  kind: Kind;
  suspects: boolean;
  layers: Layer[];
  /** It can be too high, since a task may complete elsewhere while it lies here. */
  count: number;
}

/** The ready tasks of one run. The newest go first, which walks a tree depth-first and keeps the backlog small. */
export class Backlog {
  private readonly piles = new Map<string, Pile>();
  private stamp = 0;

  get isEmpty(): boolean {
    return this.piles.size === 0;
  }

  add({ chunk, from, to }: Slice, suspects: boolean = false): void {
    const key = suspects ? `\t${kindKey(chunk.kind)}` : kindKey(chunk.kind);
    let pile = this.piles.get(key);
    if (!pile) this.piles.set(key, (pile = { kind: chunk.kind, suspects, layers: [], count: 0 }));
    for (const [start, end] of within(chunk.pending, from, to).reverse()) {
      const layer = { chunk, from: start, to: end, stamp: ++this.stamp };
      // Endless chains take turns, or the newest would keep a worker for ever.
      if (chunk.kind.endless) pile.layers.unshift({ ...layer, stamp: -layer.stamp });
      else pile.layers.push(layer);
      pile.count += end - start;
    }
    if (pile.layers.length === 0) this.piles.delete(key);
  }

  /** The pile that holds the newest, or the oldest, task that `allowed` lets run. */
  choose(allowed: (kind: Kind) => boolean, end: 'newest' | 'oldest'): Pile | undefined {
    let best: Pile | undefined;
    let bestRank = -Infinity;
    for (const pile of this.piles.values()) {
      const rank = end === 'newest' ? pile.layers.at(-1)!.stamp : -pile.layers[0]!.stamp;
      if (rank <= bestRank || !allowed(pile.kind)) continue;
      best = pile;
      bestRank = rank;
    }
    return best;
  }

  /** Takes up to `size` tasks that are still pending. There may turn out to be none. */
  take(pile: Pile, size: number, end: 'newest' | 'oldest'): Slice[] {
    const taken: Slice[] = [];
    let wanted = size;
    let load = 0;
    while (wanted > 0 && load < 1 && pile.layers.length > 0) {
      const layer = end === 'newest' ? pile.layers.at(-1)! : pile.layers[0]!;
      const { chunk } = layer;
      const [from, limit] = within(chunk.pending, layer.from, layer.to)[0] ?? [layer.to, layer.to];
      const to = Math.min(limit, from + wanted);
      if (to > from) {
        taken.push({ chunk, from, to });
        wanted -= to - from;
        // Lines are uneven, so a part of a chunk can be nearly as long as the whole.
        load += chunk.lines.length / THRESHOLDS.batchLengthMax;
        load += Math.min(chunk.blobs.length, to - from) / THRESHOLDS.batchBlobsMax;
      }
      pile.count -= to - layer.from;
      layer.from = to;
      if (to === layer.to) pile.layers.splice(end === 'newest' ? -1 : 0, 1);
    }
    if (pile.layers.length === 0) for (const [key, other] of this.piles) if (other === pile) this.piles.delete(key);
    return taken;
  }
}
