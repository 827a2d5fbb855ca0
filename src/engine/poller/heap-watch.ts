import type { Ledger } from '../../core/fold/ledger.ts';
import type { Order } from '../../core/protocol/messages.ts';
import { engineVerdict, type Run } from '../../core/protocol/run.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { inParallel } from '../../core/timing.ts';
import { USE_STORAGE } from '../store/blobs.ts';
import { heapRefusal, isLarge } from '../store/budget.ts';
import { outputsOf, runOf, type Owner } from '../store/run-data.ts';
import type { Store } from '../store/store.ts';

/** With storage, what a run has in the heap is what the poller put there. */
const USE_LESS = 'Collections, the values of atomics and very small values never go to storage: make them fewer.';

/** Holds runs to the budget of the members' heap. It sees the many small writes that no one worker does. */
export class HeapWatch {
  private readonly large = new WeakSet<Run>();
  private readonly moved = { data: new Set<Run>(), outputs: new Set<Run>() };
  private readonly moving = new Set<string>();
  private bytes = 0;
  private readonly store: Store;
  private readonly ledger: Ledger;

  constructor(store: Store, ledger: Ledger) {
    this.store = store;
    this.ledger = ledger;
  }

  get hasNews(): boolean {
    return this.bytes > 0;
  }

  isLarge(run: Run): boolean {
    return this.large.has(run);
  }

  /** Blobs of this size have entered the heap, or left it. */
  note(run: Run, bytes: number, among: 'data' | 'outputs' = 'data'): void {
    if (bytes > 0) this.moved[among].add(run);
    this.bytes += bytes;
  }

  forget(run: Run): void {
    this.moved.data.delete(run);
    this.moved.outputs.delete(run);
  }

  /** Returns the orders that stop the runs which have outgrown their share. */
  async look(): Promise<Order[]> {
    const { budget, blobs, data } = this.store;
    const { bytes } = this;
    this.bytes = 0;
    const isUnbounded = (await budget.totalBytes()) === Infinity;
    if (!budget.isDue(bytes)) return [];
    const [runs, emitters] = [this.moved.data, this.moved.outputs].map((moved) => {
      const open = [...moved].filter((run) => !run.verdict && (run.storage !== undefined || !isUnbounded));
      moved.clear();
      return open;
    }) as [Run[], Run[]];
    if (runs.length + emitters.length === 0) return [];
    await inParallel([...runs, ...emitters.map(outputsOf)], 16, async (owner) => {
      const count = await blobs.measure(owner);
      if (runOf(owner).isOutputs && owner.storage !== undefined && count > THRESHOLDS.outputBlobsMax)
        this.moveOutputs(owner);
    });
    const standingOf = await budget.standings();
    const orders: Order[] = [];
    for (const run of new Set([...runs, ...emitters])) {
      const declared = standingOf(data.prefixOf(run));
      const standing = declared.fits ? declared : await blobs.standingOf(run);
      const hasStorage = run.storage !== undefined;
      if (hasStorage && isLarge(standing)) this.large.add(run);
      else this.large.delete(run);
      if (standing.fits || !this.ledger.find(run) || (hasStorage && standing.bytes < 2 * THRESHOLDS.largeRunBytes))
        continue;
      const { message } = heapRefusal(standing, hasStorage ? USE_LESS : USE_STORAGE);
      orders.push({
        order: 'stop',
        run: run.run,
        epoch: run.epoch,
        verdict: { ...engineVerdict(run, message), unsound: true },
      });
    }
    return orders;
  }

  /** In the background, since storage may be slow. What it misses is moved later, or at the run's end. */
  private moveOutputs(owner: Owner): void {
    const { blobs } = this.store;
    if (this.moving.has(owner.run)) return;
    this.moving.add(owner.run);
    void blobs
      .moveToStorage(owner, 0)
      .then(() => blobs.measure(owner))
      .catch(() => {})
      .then(() => this.moving.delete(owner.run));
  }
}
