import type { Change } from '../../core/fold/changes.ts';
import type { Ledger } from '../../core/fold/ledger.ts';
import { INCREMENT, writeCheckpoint } from '../../core/protocol/codec.ts';
import type { Checkpoint, Increment } from '../../core/protocol/messages.ts';
import type { Run } from '../../core/protocol/run.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { mebibytes } from '../store/budget.ts';

/** A ledger can grow by this many times the length of its messages. */
const GROWTH = 4;

/**
 * Encodes checkpoints at a cost that follows what changed. One holds just the messages since the last, until those of
 * the chain are as long as the whole ledger that it began with.
 */
export class Snapshots {
  /** The ledger has changed in a way that no message tells, or the last checkpoint may not have been saved. */
  needsWhole = true;
  /** The longest that the open runs may be together. */
  lengthMax = Infinity;
  private messages: string[] = [];
  private lengths = new WeakMap<Run, number>();
  private wholeLength = 0;
  private chainLength = 0;
  private newLength = 0;
  private readonly ledger: Ledger;
  private readonly onEvicted: (changes: Change[]) => void;

  constructor(ledger: Ledger, onEvicted: (changes: Change[]) => void) {
    this.ledger = ledger;
    this.onEvicted = onEvicted;
  }

  folded(texts: string[]): void {
    for (const text of texts) {
      this.newLength += text.length;
      this.needsWhole = this.isWholeDue;
      if (!this.needsWhole) this.messages.push(text);
    }
  }

  /** So that a large run does not lie in the grid after its end. */
  forgotten(run: Run): void {
    if ((this.lengths.get(run) ?? 0) > this.wholeLength / 2) this.needsWhole = true;
  }

  take(
    rest: Omit<Checkpoint, 'ledger'>,
    previous: string | undefined,
    outputs: Increment['outputs'],
  ): { encoded: string; isWhole: boolean } {
    const { messages, isWholeDue } = this;
    this.chainLength += Math.max(this.newLength, THRESHOLDS.journalLengthMin);
    [this.messages, this.newLength] = [[], 0];
    if (!isWholeDue)
      return { encoded: INCREMENT.write({ previous: previous!, messages, outputs, ...rest }), isWhole: false };
    for (;;) {
      const ledger = this.ledger.snapshot();
      const { encoded, lengths } = writeCheckpoint({ ...rest, ledger });
      this.lengths = new WeakMap(ledger.runs.map((run, i) => [run, lengths[i]!]));
      if (encoded.length > this.lengthMax && this.evictLargest(ledger.runs)) continue;
      [this.wholeLength, this.chainLength, this.needsWhole] = [encoded.length, 0, false];
      return { encoded, isWhole: true };
    }
  }

  private get isWholeDue(): boolean {
    const { wholeLength } = this;
    const roomLength = Math.max((this.lengthMax - wholeLength) / GROWTH, wholeLength / 16);
    const chainLength = this.chainLength + Math.max(this.newLength, THRESHOLDS.journalLengthMin);
    return this.needsWhole || chainLength >= Math.min(wholeLength, roomLength);
  }

  /** Returns whether it evicted any. A crowd of small runs is left alone, since none of them is to blame. */
  private evictLargest(runs: Run[]): boolean {
    const lengthOf = (run: Run): number => this.lengths.get(run)!;
    const open = runs.filter((run) => !run.sealed).sort((a, b) => lengthOf(b) - lengthOf(a));
    let excess = open.reduce((sum, run) => sum + lengthOf(run), -this.lengthMax);
    for (const run of open) {
      if (excess <= 0 || lengthOf(run) < this.lengthMax / 100) break;
      excess -= lengthOf(run);
      const message =
        `The algorithm was stopped before it could fill the poller's memory. Its ${run.joins.size} waiting joins, ` +
        `${run.added - run.completed} pending tasks and ${run.cells.size} atomics take ${mebibytes(lengthOf(run))} of a ` +
        `checkpoint's ${mebibytes(this.lengthMax)}, and storage cannot hold these. Make them fewer, or give the poller and the members more heap.`;
      this.onEvicted(this.ledger.evict(run, message));
    }
    return open.some((run) => run.sealed);
  }
}
