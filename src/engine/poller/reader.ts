import type { Clock, Logger } from '../../core/environment.ts';
import type { Entry } from '../../core/fold/ledger.ts';
import { decodeMessage } from '../../core/protocol/codec.ts';
import { digest } from '../../core/protocol/ids.ts';
import type { Hint, Position } from '../../core/protocol/messages.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import type { GridRing, RingPage } from '../../grid/grid.ts';
import type { Shard } from '../store/shard.ts';

/** Covers a message's version and id. */
const FINGERPRINT_LENGTH = 56;

export interface Reading {
  items: string[];
  /** The sequence of the first item. */
  first: number;
  /** "rewound": the ring lost items that were read. "broken": it may have lost some that were not. */
  continuity: 'intact' | 'rewound' | 'broken';
}

function fingerprint(item: string): string {
  return digest(item.slice(0, FINGERPRINT_LENGTH)).slice(0, 10);
}

/** Whether a ring still holds the item that was read just before a position. */
export async function stillHolds(ring: GridRing, { cursor, recent }: Position): Promise<boolean> {
  const { first, items } = await ring.read(cursor - 1, 0, 1);
  return first === cursor - 1 && items.length > 0 && fingerprint(items[0]!) === recent.at(-1);
}

/**
 * Reads a ring in order. The ring skips overwritten items without an error, and a member's death can give a sequence to
 * a second item, so each read overlaps the last by one item and compares.
 */
export class Reader {
  cursor: number;
  private recent: string[];
  /** A waiting read cannot be withdrawn, so it is kept until it answers. */
  private parked: { page?: RingPage; failure?: { error: unknown }; wake?: () => void } | undefined;
  private readonly ring: GridRing;
  private readonly clock: Clock;
  private readonly batchSize: number;

  constructor(ring: GridRing, clock: Clock, batchSize: number, { cursor, recent }: Position) {
    this.ring = ring;
    this.clock = clock;
    this.batchSize = batchSize;
    this.cursor = cursor;
    this.recent = recent;
  }

  /** Only the last fingerprint: a successor did not fold the items before it, and so cannot rewind over them. */
  position(): Position {
    return { cursor: this.cursor, recent: this.recent.slice(-1) };
  }

  /** What follows the cursor, or nothing after a quiet second. The cursor stays until `advance`. */
  async read(signal: AbortSignal): Promise<Reading> {
    const overlap = Math.min(this.recent.length, 1);
    const from = this.cursor - overlap;
    const max = Math.min(this.batchSize + overlap, THRESHOLDS.readItemsMax);
    // A ring that has shrunk would keep the waiting read waiting, so a quiet one is looked at.
    const { first, items } = (await this.wait(from, overlap + 1, max, signal)) ?? (await this.ring.read(from, 0, max));
    const joins =
      first === from && (overlap === 0 || (items.length > 0 && fingerprint(items[0]!) === this.recent.at(-1)));
    if (joins && items.length === overlap && (overlap > 0 || (await this.ring.tail()) >= from - 1)) {
      return { items: [], first: this.cursor, continuity: 'intact' };
    }
    this.parked = undefined;
    return joins && items.length > 0
      ? { items: items.slice(overlap), first: this.cursor, continuity: 'intact' }
      : this.recover();
  }

  advance({ items, first, continuity }: Reading): void {
    if (continuity === 'broken') this.recent = [];
    else this.recent.length -= this.cursor - first;
    for (const item of items) this.recent.push(fingerprint(item));
    if (this.recent.length > 2 * THRESHOLDS.readItemsMax) this.recent = this.recent.slice(-THRESHOLDS.readItemsMax);
    this.cursor = first + items.length;
  }

  private async wait(from: number, min: number, max: number, signal: AbortSignal): Promise<RingPage | undefined> {
    const parked = (this.parked ??= this.park(from, min, max));
    if (!parked.page && !parked.failure) {
      await new Promise<void>((resolve) => {
        const cancel = this.clock.after(THRESHOLDS.quietMs, () => parked.wake!());
        parked.wake = () => {
          cancel();
          resolve();
        };
      });
    }
    signal.throwIfAborted();
    if (parked.page || parked.failure) this.parked = undefined;
    if (parked.failure) throw parked.failure.error;
    return parked.page;
  }

  /** Ends a wait early. */
  interrupt(): void {
    this.parked?.wake?.();
  }

  private park(from: number, min: number, max: number): NonNullable<Reader['parked']> {
    const parked: Reader['parked'] = {};
    void this.ring
      .read(from, min, max)
      .then(
        (page) => (parked.page = page),
        (error: unknown) => (parked.failure = { error }),
      )
      .then(() => parked.wake?.());
    return parked;
  }

  /**
   * Finds the last item that is still where it was read. If there is one, all that the ring lost had been folded, and
   * carrying on from there misses nothing.
   */
  private async recover(): Promise<Reading> {
    const known = this.recent.slice(-THRESHOLDS.readItemsMax);
    const oldest = this.cursor - known.length;
    const { first, items } = await this.ring.read(oldest, 0, THRESHOLDS.readItemsMax);
    const changed = items.findIndex((item, i) => fingerprint(item) !== known[first - oldest + i]);
    const kept = changed < 0 ? items.length : changed;
    if (kept > 0) return { items: [], first: first + kept, continuity: 'rewound' };
    return { items: [], first: (await this.ring.tail()) + 1, continuity: 'broken' };
  }
}

export interface Delivery {
  messages: (Entry | Hint)[];
  /** The texts of those that the ledger folds. */
  texts: string[];
  /** The keys of the spilled messages among them. */
  spills: string[];
  /** A spilled message was gone: a repeat of one long folded, unless another poller has taken over and deleted it. */
  incomplete: boolean;
}

/** Turns a ring's items into messages. It fetches those that were spilled, and reports and skips what is not ours. */
export async function openItems(shard: Shard, { items, first }: Reading, log: Logger): Promise<Delivery> {
  const decoded = items.map(decodeMessage);
  const spills = decoded.flatMap((message) => (message.type === 'spilled' ? message.key : []));
  const texts = new Map(spills.length > 0 ? await shard.spills.getAll(spills) : []);
  const delivery: Delivery = { messages: [], texts: [], spills, incomplete: spills.some((key) => !texts.has(key)) };
  const skipped: { sequence: number; reason: string }[] = [];

  decoded.forEach((outer, i) => {
    const text = outer.type === 'spilled' ? texts.get(outer.key) : undefined;
    const message = text === undefined ? outer : decodeMessage(text);
    if (message.type === 'foreign') skipped.push({ sequence: first + i, reason: message.reason });
    else if (message.type !== 'spilled') delivery.messages.push(message);
    if (!['foreign', 'spilled', 'hint'].includes(message.type)) delivery.texts.push(text ?? items[i]!);
  });
  if (skipped.length > 0) log.warn('A message on the topic was skipped', { ...skipped[0], count: skipped.length });
  return delivery;
}
