import { setMaxListeners } from 'node:events';
import { BackgroundJob } from '../../core/background-job.ts';
import type { Clock } from '../../core/environment.ts';
import type { Change } from '../../core/fold/changes.ts';
import { Ledger, type Entry } from '../../core/fold/ledger.ts';
import type { Invoker } from '../../core/protocol/batch.ts';
import { blobsOfCommit, heapBytesOf, keysAmong } from '../../core/protocol/blobs.ts';
import type { Kind } from '../../core/protocol/kinds.ts';
import type { Commit, Hint, Order } from '../../core/protocol/messages.ts';
import { engineVerdict, type Run, type RunRef } from '../../core/protocol/run.ts';
import { Scheduler } from '../../core/scheduler/scheduler.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { settlesWithin, sleep } from '../../core/timing.ts';
import { digestOfRuns, type Head } from '../store/head.ts';
import type { Shard } from '../store/shard.ts';
import type { Store } from '../store/store.ts';
import { Admission, OrderWriter } from './admission.ts';
import { Checkpointer } from './checkpointer.ts';
import { Dispatcher } from './dispatcher.ts';
import { HeapWatch } from './heap-watch.ts';
import type { Lease } from './lease.ts';
import { ProgressPoster } from './progress-poster.ts';
import { openItems, Reader } from './reader.ts';
import { recover, type Recovery } from './recovery.ts';

export interface PollerSetup {
  store: Store;
  invoker: Invoker;
  /** Invokes the terminator on sealed runs. Returns those that it closed. */
  terminate(shard: number, runs: RunRef[]): Promise<RunRef[]>;
  /** The options of a task, where the app is at hand. */
  kindOf?: (name: string) => Kind | undefined;
  /** How long an invocation that an earlier poller handed over may be silent. */
  handOverSilenceMs?: number;
  /** Bounds the batches that are out, counting those that the invoker does not know because they were handed over. */
  inFlightMax?: number;
  /** See `SchedulerOptions`. */
  skipsDelays?: boolean;
  /** Sees each message about a run, just before it is folded. */
  onMessage?: (message: Entry, run: Run | undefined) => void;
}

/** Feeds one topic's messages and the clock's ticks to the core, and carries out what comes back. */
export class Poller {
  /** Resolves when it has stopped or lost its lease. */
  readonly ended: Promise<void>;
  readonly ledger: Ledger;
  private readonly controller = new AbortController();
  private readonly store: Store;
  private readonly clock: Clock;
  private readonly scheduler: Scheduler;
  private readonly reader: Reader;
  private readonly admission: Admission;
  private readonly checkpointer: Checkpointer;
  private readonly dispatcher: Dispatcher;
  private readonly progress: ProgressPoster;
  private readonly heap: HeapWatch;
  private readonly jobs: Record<
    'read' | 'order' | 'admit' | 'save' | 'renew' | 'close' | 'listen' | 'post' | 'answer' | 'weigh',
    BackgroundJob
  >;
  private readonly orders: OrderWriter;
  /** Ordered sealed since the last read. Repeats while reads fail would only fill the ring. */
  private readonly sealing = new Set<Run>();
  private readonly setup: PollerSetup;
  private readonly shard: Shard;
  private readonly lease: Lease;
  private readonly capacity: number;
  private readonly closing = new Set<Run>();
  private ticks = 0;
  private alarm: { at: number; cancel: () => void } | undefined;
  /** Since the last tick, outputs have been folded or part of a rate limit has been reserved. */
  private savesSoon = false;

  /** Picks up where the last checkpoint left off. */
  static async start(setup: PollerSetup, shard: Shard, lease: Lease): Promise<Poller> {
    const [checkpoint, capacity] = await Promise.all([recover(shard, lease), shard.capacity()]);
    // Once the fold reaches this message it has caught up, and earlier pollers' orders no longer count.
    const orders = new OrderWriter(shard, lease.term);
    const cursor = await orders.flush();
    const fresh: Recovery = { position: { cursor, recent: [] }, ledger: new Ledger(), inFlight: [], changes: [] };
    return new Poller(setup, shard, lease, orders, checkpoint ?? fresh, capacity);
  }

  private constructor(
    setup: PollerSetup,
    shard: Shard,
    lease: Lease,
    orders: OrderWriter,
    checkpoint: Recovery,
    capacity: number,
  ) {
    const { store, invoker, kindOf = (): undefined => undefined } = setup;
    const { environment, settings } = store;
    const { signal } = this.controller;
    this.setup = setup;
    this.shard = shard;
    this.lease = lease;
    this.orders = orders;
    this.capacity = capacity;
    this.store = store;
    this.clock = environment.clock;
    this.ledger = checkpoint.ledger;
    this.scheduler = new Scheduler({
      name: lease.holder,
      shard: shard.index,
      mode: settings.mode,
      pace: invoker.pace,
      skipsDelays: setup.skipsDelays,
    });
    this.reader = new Reader(shard.ring, this.clock, settings.topic.readBatchSize, checkpoint.position);
    this.progress = new ProgressPoster(store.progress, this.scheduler, invoker.pace.sliceMs);
    this.heap = new HeapWatch(store, this.ledger);
    const { ledger, scheduler, reader, progress, heap } = this;
    this.admission = new Admission(store, shard, this.ledger, kindOf);
    this.checkpointer = new Checkpointer({
      store,
      shard,
      lease,
      ledger,
      scheduler,
      reader,
      progress,
      heap,
      ringCapacity: capacity,
      isRewound: checkpoint.isRewound === true,
      onEvicted: (changes) => this.apply(changes),
    });
    for (const change of checkpoint.changes) this.checkpointer.follow(change);
    this.dispatcher = new Dispatcher(
      store,
      shard,
      this.scheduler,
      invoker,
      () => this.runDueActions(),
      () => this.dispatch(),
    );
    const job = (name: string, run: () => Promise<unknown>): BackgroundJob =>
      new BackgroundJob(name, environment, signal, run);
    this.jobs = {
      read: job('Reading the topic', () => this.read()),
      order: job('Writing to the topic', () => orders.flush()),
      admit: job(
        'Reading the records',
        async () => this.isLeading && this.admission.look((order) => this.order(order)),
      ),
      save: job('Saving a checkpoint', () => this.save()),
      renew: job('Renewing the lease', async () => this.stopUnless(await lease.renew())),
      close: job('Invoking the terminator', () => this.close()),
      listen: job('Reading heartbeats', () => this.dispatcher.listen()),
      post: job('Posting progress', () => this.progress.post(this.clock.date())),
      answer: job('Answering calls', () => this.answer()),
      weigh: job('Measuring the heap', async () => (await heap.look()).forEach((order) => this.order(order))),
    };

    scheduler.setDate(this.clock.date(), this.clock.now());
    scheduler.restoreRates(checkpoint.rates ?? []);
    const silenceMs = (lease.handedOver && setup.handOverSilenceMs) || THRESHOLDS.silenceMs;
    for (const run of this.ledger.runs.values()) {
      const inFlight = checkpoint.inFlight.filter((batch) => batch.run === run.run);
      if (!run.sealed) this.scheduler.addRun(run, this.clock.now(), inFlight, silenceMs);
    }
    setMaxListeners(0, signal);
    this.ended = this.tickUntilAborted(invoker.onFree(() => this.dispatch()));
    this.jobs.read.request();
  }

  /** Nothing is running or due soon, and nothing that it knows of waits to be opened or closed. */
  get isIdle(): boolean {
    return this.isLeading && this.orders.isEmpty && (this.ledger.runs.size === 0 || this.asleep() !== undefined);
  }

  /** Saves a last checkpoint, which lists what is in flight, and releases the lease for a successor. */
  async stop(): Promise<void> {
    const [deposed, wasLeading] = [this.controller.signal.aborted, this.isLeading];
    this.controller.abort();
    await this.ended;
    if (deposed) return;
    await this.jobs.save.settled();
    const asleep = wasLeading ? this.asleep() : undefined;
    const saved = this.checkpointer.allowsSave && (await this.checkpointer.save(true));
    // No successor may come for a long time to do this.
    if (saved && asleep) await this.progress.post(this.clock.date());
    await this.lease.release(saved ? asleep : undefined);
  }

  /** After `ended`: resolves when the invocations that it started have ended too. */
  drained(): Promise<void> {
    return this.dispatcher.settled();
  }

  get isLeading(): boolean {
    return this.ledger.term === this.lease.term && !this.controller.signal.aborted;
  }

  /** Defined if its runs all wait for a date that is far off. */
  private asleep(): Head['asleep'] {
    const runs = [...this.ledger.runs.values()];
    const until = Math.floor(this.scheduler.idleUntil(this.clock.now()));
    const isFar = until !== Infinity && until - this.clock.date() > THRESHOLDS.sleepMsMin;
    return isFar && !runs.some((run) => run.sealed) ? { until, runs: digestOfRuns(runs) } : undefined;
  }

  private stopUnless(held: boolean): void {
    if (!held) this.controller.abort();
  }

  private async tickUntilAborted(stopListening: () => void): Promise<void> {
    const { signal } = this.controller;
    for (
      await sleep(this.clock, THRESHOLDS.tickMs, signal);
      !signal.aborted;
      await sleep(this.clock, THRESHOLDS.tickMs, signal)
    ) {
      this.runDueActions();
      this.scheduler.setDate(this.clock.date(), this.clock.now());
      this.jobs.post.request();
      this.weigh();
      if (this.savesSoon) this.jobs.save.request();
      this.savesSoon = false;
      // At the first tick too, or pollers with short lives would never find a worker silent.
      if (this.ticks % THRESHOLDS.checkpointTicks === 0) this.jobs.listen.request();
      if (++this.ticks % THRESHOLDS.checkpointTicks === 0) {
        this.jobs.renew.request();
        this.heedObstacle();
        if (this.checkpointer.unsaved !== 0 || this.checkpointer.isDue) this.jobs.save.request();
      }
      if (this.ticks % THRESHOLDS.scanTicks === 0) this.repeatWhatMayBeLost();
    }
    stopListening();
    this.alarm?.cancel();
    this.reader.interrupt();
    this.dispatcher.detach();
  }

  private repeatWhatMayBeLost(): void {
    // Announces this poller's term again, in case a member's death lost the first message.
    if (!this.isLeading) this.jobs.order.request();
    this.admission.scan();
    this.jobs.admit.request();
    if (this.checkpointer.closable.size > 0) this.jobs.close.request();
  }

  private async read(): Promise<void> {
    const { signal } = this.controller;
    const reading = await this.reader.read(signal);
    const delivery = await openItems(this.shard, reading, this.store.environment.log);
    if (delivery.incomplete) this.stopUnless(await this.lease.renew());
    if (signal.aborted) return;

    // No pause from here to the end of the fold: a checkpoint must see the cursor and the ledger move together.
    const wasLeading = this.isLeading;
    this.reader.advance(reading);
    if (this.sealing.size > 0) this.sealing.clear();
    this.checkpointer.folded(reading, delivery);
    if (reading.continuity === 'broken') this.apply(this.ledger.lose('part of the topic is missing'));
    for (const message of delivery.messages) this.fold(message);
    // After an empty reading there is nothing left in the ring to wait for.
    this.dispatcher.folded(reading.items.length > 0 ? this.reader.cursor : Infinity);
    this.stopUnless(this.ledger.term <= this.lease.term);

    if (this.isLeading && !wasLeading) this.jobs.admit.request();
    if (this.isLeading !== wasLeading || this.checkpointer.isDue) this.jobs.save.request();
    this.stopUnless(await this.checkpointer.blobsStored());
    this.dispatch();
    this.weigh();
    this.jobs.read.request();
  }

  private fold(message: Entry | Hint): void {
    if (message.type === 'hint') {
      this.admission.hint(message.key);
      this.jobs.admit.request();
      return;
    }
    if (message.type !== 'orders') this.setup.onMessage?.(message, this.ledger.find(message));
    const changes = this.ledger.fold(message);
    if (message.type === 'commit') this.committed(message);
    if (message.type === 'ended') {
      this.scheduler.ended(message, this.clock.now());
      this.setup.invoker.forget?.(message.invocation);
    }
    if (message.type !== 'orders') this.progress.touch(this.ledger.find(message));
    this.apply(changes);
  }

  private committed(commit: Commit): void {
    const run = this.ledger.find(commit);
    if (run) this.heap.note(run, heapBytesOf(blobsOfCommit(commit)));
    if (run && commit.outputs) {
      this.savesSoon = true;
      this.checkpointer.noteOutputs(run);
      this.heap.note(run, heapBytesOf(keysAmong(commit.outputs.map(({ lines }) => lines))), 'outputs');
    }
    this.scheduler.committed(commit, this.clock.now());
    if (commit.last) this.setup.invoker.committed?.(commit.invocation, commit.offer);
  }

  private weigh(): void {
    if (this.isLeading && this.heap.hasNews) this.jobs.weigh.request();
  }

  private apply(changes: Change[]): void {
    for (const change of changes) {
      for (const invocation of this.scheduler.follow(change, this.clock.now())) this.setup.invoker.cancel(invocation);
      this.checkpointer.follow(change);
      // Answers from before it caught up are old, and whoever still needs one will ask again.
      if (change.type === 'answers' && this.isLeading) this.dispatcher.answer(change.mailbox, change.answers);
      if (change.type === 'ending' || change.type === 'opened') this.progress.touch(change.run);
      if (change.type === 'forgotten') {
        this.admission.noteForgotten(change.run);
        this.progress.remove(change.run);
        this.heap.forget(change.run);
      }
    }
  }

  private runDueActions(): void {
    if (!this.isLeading) return;
    for (const due of this.scheduler.tick(this.clock.now())) {
      if (due.type === 'report') this.dispatcher.report(due.ended);
      else if (!this.sealing.has(due.run)) {
        this.sealing.add(due.run);
        this.order({ order: 'seal', run: due.run.run, epoch: due.run.epoch });
      }
    }
    this.dispatch();
  }

  /** Tells the algorithms why no worker starts, and fails them when waiting is of no more use. No attempt is spent. */
  private heedObstacle(): void {
    const obstacle = this.setup.invoker.obstacle?.();
    if (!this.isLeading || (!obstacle && this.progress.warning === undefined)) return;
    this.progress.warning = obstacle?.message;
    for (const run of this.ledger.runs.values()) {
      this.progress.touch(run);
      if (!obstacle?.isFinal || run.verdict) continue;
      const verdict = engineVerdict(run, `${obstacle.message} Then retry the algorithm.`);
      this.order({ order: 'stop', run: run.run, epoch: run.epoch, verdict });
    }
  }

  private dispatch(): void {
    if (!this.isLeading || !this.checkpointer.allowsDispatch) return;
    if (this.dispatcher.hasAnswers) this.jobs.answer.request();
    this.dispatcher.fill(this.capacity, this.setup.inFlightMax, (batch) => {
      const run = this.ledger.find(batch)!;
      this.progress.touch(run);
      if (this.heap.isLarge(run)) batch.isLarge = true;
      batch.version = this.checkpointer.maps.versionOf(run);
      if (batch.kind.rateLimit) this.savesSoon = true;
    });
    this.setAlarm();
  }

  private async answer(): Promise<void> {
    if (!this.isLeading || !this.checkpointer.allowsDispatch || !this.dispatcher.hasAnswers) return;
    this.stopUnless(await this.dispatcher.sendAnswers(this.checkpointer.prepareAnswers()));
  }

  /** A tick is too coarse for a short pause or a rate limit. */
  private setAlarm(): void {
    const at = this.scheduler.nextDueAt;
    if (at >= (this.alarm?.at ?? Infinity)) return;
    const delayMs = at - this.clock.now();
    // What is overdue waits for a worker, and not for the time.
    if (delayMs <= 0 || delayMs > THRESHOLDS.tickMs) return;
    this.alarm?.cancel();
    this.alarm = { at, cancel: this.clock.after(delayMs, () => ((this.alarm = undefined), this.dispatch())) };
  }

  private order(order: Order): void {
    this.orders.add(order);
    this.jobs.order.request();
  }

  private async save(): Promise<void> {
    const { closable, allowsSave } = this.checkpointer;
    if (!allowsSave) return;
    const known = new Set(closable);
    if (!(await this.checkpointer.save())) return this.controller.abort();
    if ([...closable].some((run) => !known.has(run))) this.jobs.close.request();
    this.dispatch();
    // However often they are asked for, checkpoints get at most a fifth of the poller's time.
    if (this.checkpointer.costMs > 0.5) await sleep(this.clock, this.checkpointer.costMs * 4, this.controller.signal);
  }

  /** An algorithm with much to put in storage takes long to close, and the next ones do not wait for it. */
  private async close(): Promise<void> {
    const { closing } = this;
    const runs = [...this.checkpointer.closable].filter((run) => !closing.has(run));
    if (runs.length === 0) return;
    for (const run of runs) closing.add(run);
    const closed = this.setup
      .terminate(
        this.shard.index,
        runs.map(({ run, epoch }) => ({ run, epoch })),
      )
      .then((refs) => refs.forEach((ref) => this.order({ order: 'forget', ...ref })))
      .finally(() => runs.forEach((run) => closing.delete(run)));
    if (await settlesWithin(this.clock, THRESHOLDS.quietMs, closed)) await closed;
  }
}
