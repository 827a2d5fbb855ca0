import type { Change } from '../fold/changes.ts';
import type { Batch, InvocationEnd, Pace } from '../protocol/batch.ts';
import type { Kind } from '../protocol/kinds.ts';
import type { Checkpoint, Commit, Ended, InFlightSnapshot, RateWindow } from '../protocol/messages.ts';
import { without } from '../protocol/ranges.ts';
import type { Run } from '../protocol/run.ts';
import { THRESHOLDS } from '../thresholds.ts';
import type { ChunkRange } from './backlog.ts';
import { BatchSizer } from './batch-size.ts';
import { Delays } from './delays.ts';
import { FairShare, RunQueue, type Mode } from './fair-share.ts';
import { InFlightBatch, partOf } from './in-flight-batch.ts';
import { RateLimiter } from './rate-limiter.ts';
import { SilenceWatch } from './silence.ts';

export interface SchedulerOptions {
  /** Unique to one poller. Its invocations are named after it. */
  name: string;
  shard: number;
  mode: Mode;
  pace: Pace;
  /** For tests: when nothing else is ready or running, the next delay or pause is over. */
  skipsDelays?: boolean;
}

export type Due = { type: 'report'; ended: Ended } | { type: 'seal'; run: Run };

/**
 * Decides what runs next. Nothing here is needed for an exact answer: a poller that lost it all would only run some
 * tasks twice.
 */
export class Scheduler {
  readonly inFlight = new Map<string, InFlightBatch>();
  readonly silence = new SilenceWatch(this.inFlight);
  private readonly queues = new Map<Run, RunQueue>();
  private readonly ending = new Set<RunQueue>();
  private readonly lanesInUse = new Map<string, number>();
  private readonly delays = new Delays();
  private readonly rates = new RateLimiter();
  /** When a rate limit that held tasks back at the last look lets more through. */
  private throttledUntil = Infinity;
  private readonly fairShare: FairShare;
  private readonly sizer: BatchSizer;
  private readonly options: SchedulerOptions;
  private invocations = 0;
  private dispatchedAt = -Infinity;

  constructor(options: SchedulerOptions) {
    this.options = options;
    this.fairShare = new FairShare(options.mode);
    this.sizer = new BatchSizer(options.pace);
  }

  /** Call first, and then now and again. Only what is stored has dates. */
  setDate(date: number, now: number): void {
    this.delays.offsetMs = date - now;
  }

  /** When a task will next be ready with no message to cause it. */
  get nextDueAt(): number {
    return Math.min(this.delays.nextAt, this.throttledUntil);
  }

  /** The date before which it has nothing to do, unless a message comes. */
  idleUntil(now: number): number {
    let until = this.inFlight.size > 0 ? now : this.delays.nextAt;
    for (const { run, backlog } of this.queues.values()) {
      if (run.verdict) until = now;
      for (const kind of backlog.kinds()) {
        until = Math.min(until, this.lanesFor(kind, now) > 0 ? now : this.rates.growsAt(kind.name));
      }
    }
    return until + this.delays.offsetMs;
  }

  snapshot(now: number): Pick<Checkpoint, 'inFlight' | 'rates'> {
    const inFlight = Array.from(this.inFlight.values(), (batch) => batch.snapshot());
    return { inFlight, rates: this.rates.snapshot(now, this.delays.offsetMs) };
  }

  restoreRates(saved: RateWindow[]): void {
    this.rates.restore(saved, this.delays.offsetMs);
  }

  /** Takes on a run. Batches that an earlier poller sent out keep their tasks for as long as they send heartbeats. */
  addRun(run: Run, now: number, inFlight: InFlightSnapshot[] = [], silenceMs?: number): void {
    const queue = new RunQueue(run, now);
    this.queues.set(run, queue);
    if (run.verdict) this.drain(queue, now);
    const ready = new Map(Array.from(run.chunks.values(), (chunk) => [chunk, chunk.pending]));
    for (const {
      invocation,
      name,
      lanes,
      spans,
      silenceLeftMs,
      heartbeatMs,
      sentAt = now + this.delays.offsetMs,
      perMs,
    } of inFlight) {
      const ranges = spans.flatMap(({ chunk: id, from, to }) =>
        run.chunks.has(id) ? { chunk: run.chunks.get(id)!, from, to } : [],
      );
      for (const { chunk, from, to } of ranges) ready.set(chunk, without(ready.get(chunk)!, from, to));
      const batch = this.track(new InFlightBatch(invocation, run, name, lanes, ranges), sentAt, perMs);
      batch.heartbeatMs = heartbeatMs;
      this.silence.listenFor(batch, now, silenceMs, silenceLeftMs);
    }
    for (const [chunk, ranges] of ready) {
      this.requeue(
        run,
        ranges.flatMap(([from, to]) => this.delays.holdDelayed(run, { chunk, from, to }, now)),
        now,
      );
    }
  }

  /** A checkpoint now knows this run. */
  saved(run: Run): void {
    const queue = this.queues.get(run);
    if (!queue) return;
    queue.saved = true;
    this.fairShare.update(queue);
  }

  /** Follows a change in the ledger. Returns the invocations that should now be cancelled. */
  follow(change: Change, now: number): string[] {
    if (change.type === 'opened') this.addRun(change.run, now);
    if (change.type === 'ready') {
      const { run, chunks } = change;
      this.requeue(
        run,
        chunks.flatMap((chunk) => this.delays.holdDelayed(run, { chunk, from: 0, to: chunk.count }, now)),
        now,
      );
    }
    if (change.type !== 'ending' && change.type !== 'sealed' && change.type !== 'forgotten') return [];
    const queue = this.queues.get(change.run);
    if (!queue) return [];
    queue.saved = false;
    this.fairShare.update(queue);
    if (change.type === 'ending') {
      this.drain(queue, now);
      return Array.from(queue.inFlight, (batch) => batch.invocation);
    }
    for (const batch of queue.inFlight) this.untrack(batch, now);
    this.delays.forget(change.run);
    this.queues.delete(change.run);
    this.ending.delete(queue);
    return [];
  }

  /** Call after the ledger has folded the commit and before following its changes, so that children lie on top. */
  committed(commit: Commit, now: number): void {
    for (const { name, count, busyMs } of commit.work) this.sizer.observe(name, count, busyMs);
    if (commit.starts) this.rates.started(commit.starts, now);
    const batch = this.inFlight.get(commit.invocation);
    if (!batch) return;
    if (commit.starts) this.unreserve(batch);
    const failed = commit.failures.map(({ chunk, index }) => ({ chunk, from: index, to: index + 1 }));
    const released = [...failed, ...commit.done, ...commit.returned].flatMap((span) => batch.release(span));
    if (commit.last) this.untrack(batch, now);
    this.requeue(batch.run, commit.last ? [...released, ...batch.held()] : released, now);
  }

  ended({ invocation, crashed, failure }: Ended, now: number): void {
    const batch = this.inFlight.get(invocation);
    if (!batch) return;
    this.untrack(batch, now);
    this.requeue(batch.run, batch.held(), now, crashed && !failure);
  }

  /** The invoker's word on an invocation. Only the log can say what it did, so this mostly sets a time to ask. */
  invoked(invocation: string, end: InvocationEnd, now: number): void {
    const batch = this.inFlight.get(invocation);
    if (!batch) return;
    batch.end = end;
    batch.silenceMs = undefined;
    if (end.type === 'refused') {
      this.unreserve(batch);
      this.untrack(batch, now);
      this.requeue(batch.run, batch.held(), now);
    } else if (end.type === 'unknown') {
      this.silence.listenFor(batch, now);
    } else {
      batch.dueAt = end.type === 'returned' ? now + THRESHOLDS.messageWaitMs : now;
    }
  }

  /** Takes back the tasks that a blocked worker has promised not to start. */
  blocked(invocation: string, started: number, now: number): void {
    const batch = this.inFlight.get(invocation);
    if (batch) this.requeue(batch.run, batch.releaseAfter(started), now);
  }

  /** The invocations that are known by their heartbeats alone, among them any unknown one that holds a lock. */
  unwatched(now: number): string[] {
    for (const run of this.queues.keys()) {
      for (const { invocation } of run.sessions.values()) {
        if (this.inFlight.has(invocation)) continue;
        this.silence.listenFor(this.track(new InFlightBatch(invocation, run, '', 0, [])), now);
      }
    }
    return this.silence.expected(now);
  }

  /** What the passing of time calls for. Each comes up again until the log shows it done. */
  tick(now: number): Due[] {
    const due: Due[] = [];
    for (const batch of this.inFlight.values()) {
      if (!this.silence.isOverdue(batch, now)) continue;
      batch.dueAt = now + THRESHOLDS.messageWaitMs;
      due.push({ type: 'report', ended: batch.report(now + this.delays.offsetMs) });
    }
    for (const queue of this.ending) {
      const drained = queue.inFlight.size === 0 && !queue.sealOrdered;
      if (!drained && queue.sealAt > now) continue;
      queue.sealOrdered = true;
      queue.sealAt = now + THRESHOLDS.messageWaitMs;
      due.push({ type: 'seal', run: queue.run });
    }
    return due;
  }

  /** The next batch for one of `freeWorkers`, if anything is ready. */
  next(freeWorkers: number, now: number): Batch | undefined {
    const release = (time: number): void => this.delays.release(time, (run, ranges) => this.requeue(run, ranges, now));
    const allowed = (kind: Kind): boolean => {
      if (this.lanesFor(kind, now) > 0) return true;
      this.throttledUntil = Math.min(this.throttledUntil, this.rates.growsAt(kind.name));
      return false;
    };
    release(now);
    this.throttledUntil = Infinity;
    const stretch = (this.sizer.stretch = Math.max(1, this.inFlight.size / THRESHOLDS.crowdMin));
    for (;;) {
      const queue = this.fairShare.next(({ backlog }) => backlog.choose(allowed, 'newest') !== undefined);
      if (!queue) {
        if (!this.options.skipsDelays || this.delays.nextAt === Infinity) return undefined;
        if (this.inFlight.size > 0 && now - this.dispatchedAt < THRESHOLDS.skipAfterMs) return undefined;
        release(this.delays.nextAt);
        continue;
      }
      const { run, backlog } = queue;
      const end = now - queue.agedAt > THRESHOLDS.agingMs ? 'oldest' : 'newest';
      if (end === 'oldest') queue.agedAt = now;
      const ready = backlog.choose(allowed, end)!;
      const { suspects } = ready;
      const lanesMax = this.lanesFor(ready.kind, now);
      const size = this.sizer.sizeFor(ready, lanesMax, freeWorkers, queue.inFlight.size);
      const taken = backlog.take(ready, end === 'oldest' ? Math.min(size, lanesMax) : size, end);
      // A task can fail while it lies in the backlog, in a batch that this poller knew nothing of.
      const ranges = taken.flatMap((range) => this.delays.holdRetries(run, range, now));
      this.fairShare.served(queue);
      if (ranges.length === 0) continue;

      this.dispatchedAt = now;
      const { name, shard } = this.options;
      const { kind } = ranges[0]!.chunk;
      const invocation = `${name}.${(this.invocations++).toString(36)}`;
      const lanes = Math.min(
        lanesMax,
        ranges.reduce((sum, { from, to }) => sum + to - from, 0),
      );
      const terms = this.sizer.termsFor(kind, backlog.isEmpty);
      const isSuspect = suspects || ranges.some(({ chunk, from }) => chunk.tries?.[from]) || undefined;
      // A task that may be blamed for a crash must not have run its children's code.
      if (terms.quick && isSuspect) terms.quick = [];
      const batch = this.track(
        new InFlightBatch(invocation, run, kind.name, lanes, ranges),
        now + this.delays.offsetMs,
        kind.rateLimit?.perMs,
      );
      batch.inlines = Boolean(terms.quick?.length);
      if (stretch > 1) batch.heartbeatMs = Math.round(THRESHOLDS.heartbeatMs * stretch);
      const { algorithmId, epoch, storage } = run;
      return {
        invocation,
        run: run.run,
        epoch,
        algorithmId,
        storage,
        shard,
        kind,
        lanes,
        isSuspect,
        heartbeatMs: batch.heartbeatMs,
        parts: ranges.map(partOf),
        ...terms,
      };
    }
  }

  tasksRunning(run: Run): number {
    let running = 0;
    for (const batch of this.batchesOf(run)) running += Math.min(batch.lanes, batch.size);
    return running;
  }

  /** The batches of a run that are out, oldest first. */
  batchesOf(run: Run): Iterable<InFlightBatch> {
    return this.queues.get(run)?.inFlight ?? [];
  }

  private drain(queue: RunQueue, now: number): void {
    queue.sealAt = now + THRESHOLDS.drainMs;
    this.ending.add(queue);
  }

  private lanesFor({ name, perWorker, concurrency, rateLimit }: Kind, now: number): number {
    const lanes = rateLimit ? Math.min(perWorker, this.rates.free(name, rateLimit, now)) : perWorker;
    return concurrency === undefined ? lanes : Math.min(lanes, concurrency - (this.lanesInUse.get(name) ?? 0));
  }

  private track(batch: InFlightBatch, sentAt: number = 0, perMs?: number): InFlightBatch {
    batch.sentAt = Math.round(sentAt);
    batch.perMs = perMs;
    if (perMs !== undefined) this.rates.reserve(batch.name, batch.lanes);
    this.inFlight.set(batch.invocation, batch);
    this.queues.get(batch.run)?.inFlight.add(batch);
    this.lanesInUse.set(batch.name, (this.lanesInUse.get(batch.name) ?? 0) + batch.lanes);
    return batch;
  }

  private untrack(batch: InFlightBatch, now: number): void {
    const { name, lanes, perMs } = batch;
    // Its worker never said that its attempts had started, so they may have at any time until now.
    if (perMs !== undefined) this.rates.started({ name, count: lanes, perMs }, now);
    this.unreserve(batch);
    this.inFlight.delete(batch.invocation);
    this.queues.get(batch.run)?.inFlight.delete(batch);
    this.lanesInUse.set(name, this.lanesInUse.get(name)! - lanes);
  }

  private unreserve(batch: InFlightBatch): void {
    if (batch.perMs !== undefined) this.rates.reserve(batch.name, -batch.lanes);
    batch.perMs = undefined;
  }

  /** The first range ends on top. What is no longer pending is left out. */
  private requeue(run: Run, ranges: ChunkRange[], now: number, suspects: boolean = false): void {
    const queue = this.queues.get(run);
    if (!queue) return;
    const ready = ranges.flatMap((range) => this.delays.holdRetries(run, range, now));
    for (let i = ready.length - 1; i >= 0; i--) queue.backlog.add(ready[i]!, suspects);
    this.fairShare.update(queue);
  }
}
