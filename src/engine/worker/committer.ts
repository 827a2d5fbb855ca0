import type { Batch } from '../../core/protocol/batch.ts';
import type { Sender } from '../../core/protocol/messages.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { retryOutage } from '../../core/timing.ts';
import { outputsOf } from '../store/run-data.ts';
import type { Store } from '../store/store.ts';
import { CommitBuilder } from './commit-builder.ts';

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

  async finish(): Promise<void> {
    this.finished = true;
    this.cancelTimer?.();
    await this.appended;
    await this.commit(true);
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

  private async commit(last: boolean): Promise<void> {
    const { store, batch } = this;
    const { clock } = store.environment;
    const { commit, blobs, outputBlobs } = this.next.finish(this.sender, this.serial++, last, clock.date());
    this.next = new CommitBuilder();
    if (blobs.length + outputBlobs.length > 0) {
      await retryOutage(clock, THRESHOLDS.outageMsMax, () =>
        Promise.all([store.data.writeBlobs(batch, blobs), store.data.writeBlobs(outputsOf(batch), outputBlobs)]),
      );
    }
    await store.shard(batch.shard).publish(commit);
  }
}
