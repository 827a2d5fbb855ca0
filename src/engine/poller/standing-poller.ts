import { repeat, type BackgroundJob } from '../../core/background-job.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import type { Shard } from '../store/shard.ts';
import { Candidate } from './lease.ts';
import { Poller, type PollerSetup } from './poller.ts';

/** Polls a topic whenever no one else does, for as long as its process lives. */
export class StandingPoller {
  private readonly controller = new AbortController();
  private readonly job: BackgroundJob;
  private poller: Poller | undefined;

  constructor(setup: PollerSetup, shard: Shard) {
    const { environment } = setup.store;
    const { signal } = this.controller;
    const candidate = new Candidate(shard, environment);
    this.job = repeat('Polling', environment, signal, THRESHOLDS.standbyMs, async () => {
      const lease = await candidate.acquire();
      if (!lease) return;
      this.poller = await Poller.start(setup, shard, lease);
      if (!signal.aborted) await this.poller.ended;
      candidate.termMin = this.poller.ledger.term;
    });
  }

  get isLeading(): boolean {
    return this.poller?.isLeading ?? false;
  }

  /** Hands the topic over, if it holds it. */
  async stop(): Promise<void> {
    this.controller.abort();
    await this.poller?.stop();
    // It may have been taking the lease at that moment.
    await this.job.settled();
    await this.poller?.stop();
  }

  async drained(): Promise<void> {
    await this.poller?.drained();
  }
}
