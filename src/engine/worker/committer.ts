import type { Batch } from '../../core/protocol/batch.ts';
import type { Commit, Sender } from '../../core/protocol/messages.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { retryOutage } from '../../core/timing.ts';
import type { Side } from '../store/blobs.ts';
import { outputsOf } from '../store/run-data.ts';
import type { Store } from '../store/store.ts';
import { CommitBuilder } from './commit-builder.ts';
import { verdictOf } from './outcome.ts';

/** Appends an invocation's commits, in order. Outcomes that would wait behind a long task go early. */
export class Committer {
  next = new CommitBuilder();
  private serial = 0;
  private appended: Promise<void> = Promise.resolve();
  private cancelTimer: (() => void) | undefined;
  private finished = false;
  private readonly store: Store;
  private readonly batch: Batch;
  private readonly sender: Sender;

  constructor(store: Store, batch: Batch, sender: Sender) {
    this.store = store;
    this.batch = batch;
    this.sender = sender;
  }

  /** Commits what the report holds after `delayMs`, unless the last commit comes first. */
  soon(delayMs: number): void {
    if (this.finished) return;
    this.cancelTimer ??= this.store.environment.clock.after(delayMs, () => {
      this.appended = this.appended.then(() => this.commitEarly());
      // The failure is met again, and reported, in `finish`.
      this.appended.catch(() => {});
    });
  }

  async finish(offer?: Commit['offer']): Promise<void> {
    this.finished = true;
    this.cancelTimer?.();
    await this.appended;
    await this.commit(true, offer);
  }

  private async commitEarly(): Promise<void> {
    const free = this.serial < THRESHOLDS.earlyCommitsFree;
    const room =
      free ||
      (await this.store
        .shard(this.batch.shard)
        .hasRoom()
        .catch(() => false));
    this.cancelTimer = undefined;
    if (!room) this.soon(THRESHOLDS.resendMs);
    else if (!this.finished && !this.next.isEmpty) await this.commit(false);
  }

  private async commit(last: boolean, offer?: Commit['offer']): Promise<void> {
    const { store, batch, next: builder } = this;
    const serial = this.serial++;
    this.next = new CommitBuilder();
    const commit = await this.stage(builder, serial, last).catch((error: unknown) => {
      // Its tasks stay pending, for a retry of the algorithm.
      const refusal = Object.assign(new CommitBuilder(), { starts: builder.starts, verdict: verdictOf(error, batch) });
      if (!refusal.verdict) throw error;
      return refusal.finish(this.sender, serial, last, 0, 'grid', 0).commit;
    });
    commit.offer = offer;
    await store.shard(batch.shard).publish(commit);
  }

  /** Returns the commit once its blobs are stored. */
  private async stage(builder: CommitBuilder, serial: number, last: boolean): Promise<Commit> {
    const { store, batch, sender } = this;
    const { clock } = store.environment;
    const date = clock.date();
    const inlineMax = Math.min(THRESHOLDS.inlineLengthMax, batch.isLarge ? THRESHOLDS.largeInlineLengthMax : Infinity);
    const write = async (side: Side): Promise<Commit> => {
      const { commit, blobs, outputBlobs } = builder.finish(sender, serial, last, date, side, inlineMax);
      if (blobs.length + outputBlobs.length > 0)
        await Promise.all([store.blobs.write(batch, blobs), store.blobs.write(outputsOf(batch), outputBlobs)]);
      return commit;
    };
    if (!builder.hasBlobs(inlineMax)) return write('grid');
    return retryOutage(clock, THRESHOLDS.outageMsMax, () =>
      store.blobs.withRoom(batch, sender.execution, builder.bytes, write),
    );
  }
}
