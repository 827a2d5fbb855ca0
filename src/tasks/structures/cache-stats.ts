import { readForm, writeForm } from '../../core/protocol/format.ts';
import type { GridMap } from '../../grid/grid.ts';
import type { Scope } from './scope.ts';

export interface CacheStats {
  /** Calls of `get` and `getOrCompute` that found a value, or waited for another's. */
  hits: number;
  /** Calls of `get` that found none, and calls of `getOrCompute` that computed. */
  misses: number;
}

/** The totals are spread over this many entries, so that tasks that end together seldom collide. */
const STRIPES = 64;
const COLLISIONS_MAX = 100;

/** Counts in the attempt, and adds to the cluster's totals once, when it ends. */
export class CacheCounter {
  readonly own: CacheStats = { hits: 0, misses: 0 };
  private readonly totals: GridMap;

  constructor(scope: Scope, totals: GridMap) {
    this.totals = totals;
    scope.onEnd(() => this.save(scope));
  }

  async read(): Promise<CacheStats> {
    return (await this.totals.entries()).reduce((sum, [, text]) => add(sum, text), { ...this.own });
  }

  private async save(scope: Scope): Promise<void> {
    if (this.own.hits + this.own.misses === 0) return;
    const first = Math.floor(scope.clock.now() * 1000);
    for (let tries = 0; tries < COLLISIONS_MAX; tries++) {
      const stripe = String((first + tries) % STRIPES);
      const before = await this.totals.putIfAbsent(stripe, writeForm(this.own));
      if (before === null) return;
      if (await this.totals.replaceIfSame(stripe, before, writeForm(add(this.own, before)))) return;
    }
  }
}

function add(sum: CacheStats, text: string): CacheStats {
  const { hits, misses } = readForm<CacheStats>(text, "A cache's counts");
  return { hits: sum.hits + hits, misses: sum.misses + misses };
}
