import { hostname } from 'node:os';
import { BackgroundJob, repeat } from '../../core/background-job.ts';
import { messageOf } from '../../core/errors.ts';
import { settlesWithin } from '../../core/timing.ts';
import type { PollerSetup } from '../../engine/poller/poller.ts';
import { StandingPoller } from '../../engine/poller/standing-poller.ts';
import { ON_END_ID } from '../../engine/service/clean-up.ts';
import type { AlgorithmRecord } from '../../engine/store/records.ts';
import type { Store } from '../../engine/store/store.ts';
import { sweep } from '../../engine/terminator/sweep.ts';
import { closeRuns } from '../../engine/terminator/terminator.ts';
import type { Journal } from '../../platform/observability/journal.ts';
import type { Pool } from './pool.ts';
import { SharedPools } from './shared-pools.ts';

const PRESENCE_MS = 500;
const SWEEP_MS_MAX = 30_000;
const SWEEP_MS_MIN = 250;
/** How long each step of a shutdown waits for a cluster that may be down. */
const FAREWELL_MS = 3000;

/** Pollers, workers and the terminator in one long-lived process. */
export class LocalNode {
  private readonly id: string;
  private readonly controller = new AbortController();
  private readonly pollers: StandingPoller[];
  private readonly pools: SharedPools;
  private readonly presence: BackgroundJob;
  private readonly peering: BackgroundJob;
  private announcements = 0;
  private lasting = new Set<string>();
  private listening = false;
  private readonly store: Store;
  private readonly pool: Pool;

  constructor(store: Store, pool: Pool, journal?: Journal) {
    const { environment, settings } = store;
    const { signal } = this.controller;
    this.store = store;
    this.pool = pool;
    this.id = `${hostname()}:${process.pid}:${store.mail.address.slice(-6)}`;
    this.pools = new SharedPools(store, pool);
    // No caller is waiting for an `onEnd` task, so its failure would go unseen.
    const onClosed = ({ id, kind, errors: [error] }: AlgorithmRecord): void => {
      if (error && ON_END_ID.test(id))
        environment.log.error('An onEnd task failed', { algorithmId: id, task: kind.name, cause: error.message });
    };
    const setup: PollerSetup = {
      store,
      invoker: this.pools,
      terminate: (shard, runs) => closeRuns(store, shard, runs, journal?.onClosed ?? onClosed),
      onMessage: journal?.onMessage,
      kindOf: (name) => pool.kindOf(name),
    };
    this.pollers = store.shards().map((shard) => new StandingPoller(setup, shard));
    this.peering = new BackgroundJob('Looking for other workers', environment, signal, () => this.pools.refresh());
    this.presence = repeat('Announcing this worker', environment, signal, PRESENCE_MS, async () => {
      await Promise.all([this.announce(), this.vouch()]);
      this.peering.request();
    });
    const sweepMs = Math.min(Math.max(settings.retentionMs / 2, SWEEP_MS_MIN), SWEEP_MS_MAX);
    repeat('Sweeping', environment, signal, sweepMs, async () => this.pollers[0]!.isLeading && sweep(store));
  }

  /** Makes this process known to clients, and offers its pool to the holders of the leases. */
  async announce(): Promise<void> {
    const { hosts, mail } = this.store;
    await this.pools.open();
    if (!this.listening) {
      this.listening = true;
      // If this fails, a newcomer is still found within a period.
      hosts.onJoin(() => this.peering.request()).catch(() => {});
    }
    const { size: totalCores, invocations, tasksCompleted, isDraining: draining } = this.pool;
    const pool = { mailbox: mail.address, serial: this.announcements++, invocations, draining };
    await hosts.announce({
      id: this.id,
      totalCores,
      workingCores: invocations.length,
      tasksCompleted,
      pool,
      storage: this.store.settings.storage,
    });
  }

  /** Hands its topics over at once, and gives the batches under way `drainMs` to finish. */
  async close(drainMs: number): Promise<void> {
    const { clock, log } = this.store.environment;
    const patiently = (steps: Promise<unknown>[]): Promise<boolean> => {
      const done = Promise.all(steps).catch((error: unknown) =>
        log.warn('A shutdown step failed', { cause: messageOf(error) }),
      );
      return settlesWithin(clock, FAREWELL_MS, done);
    };
    await Promise.all([
      settlesWithin(clock, drainMs, this.pool.drain()),
      patiently(this.pollers.map((poller) => poller.stop())),
    ]);
    this.controller.abort();
    await this.pool.close();
    this.pools.close();
    const withdrawn = this.presence.settled().then(() => this.store.hosts.withdraw(this.id));
    await patiently([withdrawn, ...this.pollers.map((poller) => poller.drained())]);
  }

  /** A task that blocks its event loop sends no heartbeat, but this process can see that it lives. */
  private vouch(): Promise<unknown> {
    const lasting = this.pool.invocations.filter((invocation) => this.lasting.has(invocation));
    this.lasting = new Set(this.pool.invocations);
    return Promise.all(lasting.map((invocation) => this.store.beat(invocation)));
  }
}
