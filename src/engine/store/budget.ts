import type { Clock } from '../../core/environment.ts';
import { DreyError } from '../../core/errors.ts';
import { readForm, writeForm } from '../../core/protocol/format.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import type { Grid, GridMap } from '../../grid/grid.ts';

/** For all topics, since they share the heap. */
const MAP = 'drey:heap';
/** The rest is for the rings, the checkpoints, what is on its way, and the collector. */
const HEAP_SHARE = 0.4;
/** A run may hold this many times what is left. So a large one is stopped first, and a small one always finds room. */
const GREED = 4;
/** So many processes can each write a step's worth unseen. */
const STEPS = 64;

/** While the budget is not far overdrawn, a run with this share of it always fits. */
const [LEAST_SHARE, OVERDRAFT] = [1 / 1000, 1.25];

export type CollectionKind = 'map' | 'documents' | 'multiMap' | 'list' | 'queue';

/** What one structure, or one write that is on its way, takes of the heap. */
export interface Usage {
  bytes: number;
  /** For a collection: its kind, and how many items that stands for. */
  kind?: CollectionKind;
  items?: number;
  isReserved?: boolean;
}

/** What a run holds, and whether that is within its share. */
export interface Standing {
  bytes: number;
  fits: boolean;
}

/** Shares out the members' heap. Each structure that has grown large declares its size, under its name in the grid. */
export class HeapBudget {
  private readonly grid: Grid;
  private readonly map: GridMap;
  private readonly clock: Clock;
  private total = { bytes: Infinity, until: -Infinity };
  private freeBytes = Infinity;
  private unchecked = 0;

  constructor(grid: Grid, clock: Clock) {
    this.grid = grid;
    this.clock = clock;
    this.map = grid.map(MAP);
  }

  /** Infinity if the members do not say how large their heap is. They come and go, so it asks again now and then. */
  async totalBytes(): Promise<number> {
    if (this.clock.now() >= this.total.until) {
      const bytes = HEAP_SHARE * ((await this.grid.heapBytes()) ?? Infinity);
      this.total = { bytes, until: this.clock.now() + THRESHOLDS.reservationMs };
    }
    return this.total.bytes;
  }

  /** Counts bytes that go to the heap, and returns whether it is time for a check. */
  isDue(bytes: number): boolean {
    const stepBytes = Math.min(this.freeBytes, this.total.bytes) / STEPS;
    if ((this.unchecked += bytes) < Math.min(stepBytes, THRESHOLDS.budgetStepBytes)) return false;
    this.unchecked = 0;
    return true;
  }

  declare(name: string, usage: Usage, ttlMs?: number): Promise<void> {
    return usage.bytes > 0 ? this.map.set(name, writeForm(usage), ttlMs) : this.withdraw(name);
  }

  async revise(name: string, change: (usage: Usage) => Usage): Promise<void> {
    for (let isDone = false; !isDone;) {
      const text = await this.map.get(name);
      const next = writeForm(change(text === null ? { bytes: 0 } : parse(text)));
      isDone =
        text === null
          ? (await this.map.putIfAbsent(name, next)) === null
          : await this.map.replaceIfSame(name, text, next);
    }
  }

  names(): Promise<string[]> {
    return this.map.keys();
  }

  withdraw(name: string): Promise<void> {
    return this.map.delete(name);
  }

  /** Lowers what a run's collections have declared to what they still hold. */
  async recount(prefix: string): Promise<void> {
    for (const [name, text] of await this.map.entries()) {
      const { kind } = parse(text);
      if (!kind || !name.startsWith(prefix)) continue;
      const size = await this.grid[kind](name).size();
      await this.revise(name, (usage) => shrunk(usage, size));
    }
  }

  /** Reads what has been declared. Returns the function that gives a run's standing, by the prefix of its names. */
  async standings(): Promise<(prefix: string) => Standing> {
    const sizes = (await this.map.entries()).map(([name, text]) => ({ name, ...parse(text) }));
    const sumOf = (some: Usage[]): number => some.reduce((sum, { bytes }) => sum + bytes, 0);
    const [totalBytes, heldBytes] = [await this.totalBytes(), sumOf(sizes.filter(({ isReserved }) => !isReserved))];
    this.freeBytes = Math.max(0, totalBytes - heldBytes);
    const bytesMax = Math.max(
      GREED * (totalBytes - sumOf(sizes)),
      // Another run's reservation may be about to be refused, and must not stop a modest one meanwhile.
      this.freeBytes / (2 * GREED),
      heldBytes < OVERDRAFT * totalBytes ? LEAST_SHARE * totalBytes : 0,
    );
    return (prefix) => {
      const bytes = sumOf(sizes.filter(({ name }) => name.startsWith(prefix)));
      return { bytes, fits: bytes <= bytesMax };
    };
  }
}

/** A collection's usage, if it may have lost items. */
export function shrunk(usage: Usage, size: number): Usage {
  const { bytes, items = 0 } = usage;
  return size >= items ? usage : { ...usage, bytes: Math.round((bytes * size) / items), items: size };
}

function parse(text: string): Usage {
  return readForm<Usage>(text, "The heap's budget");
}

/** Whether a run that has storage should put all its blobs there from now on. */
export function isLarge({ bytes, fits }: Standing): boolean {
  return !fits || bytes >= THRESHOLDS.largeRunBytes;
}

export function heapRefusal({ bytes }: Standing, advice: string): DreyError {
  return new DreyError(
    'TOO_LARGE',
    `The algorithm was stopped before it could fill the heap of Hazelcast's members, where it needed ${mebibytes(bytes)} ` +
      `beside what other algorithms and retained results hold. ${advice} Or discard those that have ended, or give the members more heap.`,
  );
}

export function mebibytes(bytes: number): string {
  return `${Number((bytes / 2 ** 20).toPrecision(3))} MiB`;
}
