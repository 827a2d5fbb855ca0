import type { Change } from '../fold/changes.ts';
import type { Batch, InvocationEnd, Pace } from '../protocol/batch.ts';
import type { Kind } from '../protocol/kinds.ts';
import type { Commit, Ended, InFlightSnapshot } from '../protocol/messages.ts';
import { without } from '../protocol/ranges.ts';
import { attemptOf, type Run } from '../protocol/run.ts';
import { THRESHOLDS } from '../thresholds.ts';
import type { ChunkRange } from './backlog.ts';
import { BatchSizer } from './batch-size.ts';
import { FairShare, RunQueue, type Mode } from './fair-share.ts';
import { InFlightBatch, partOf } from './in-flight-batch.ts';

export interface SchedulerOptions {
  /** Unique to one poller. Its invocations are named after it. */
  name: string;
  shard: number;
  mode: Mode;
  pace: Pace;
}

export type Due = { type: 'report'; ended: Ended } | { type: 'seal'; run: Run };

/**
 * Decides what runs next. Nothing here is needed for an exact answer: a poller that lost it all would only run some
 * tasks twice.
 */
export class Scheduler {
  readonly inFlight = new Map<string, InFlightBatch>();
  private readonly queues = new Map<Run, RunQueue>();
  private readonly lanesInUse = new Map<string, number>();
  private delayed: { until: number; run: Run; range: ChunkRange }[] = [];
  private readonly fairShare: FairShare;
  private readonly sizer: BatchSizer;
  private readonly options: SchedulerOptions;
  private invocations = 0;
  private listenedAt = -Infinity;

  constructor(options: SchedulerOptions) {
    this.options = options;
    this.fairShare = new FairShare(options.mode);
    this.sizer = new BatchSizer(options.pace);
  }

  /** Takes on a run. Batches that an earlier poller sent out keep their tasks for as long as they send heartbeats. */
  addRun(run: Run, now: number, inFlight: InFlightSnapshot[] = [], silenceMs: number = THRESHOLDS.silenceMs): void {
    const queue = new RunQueue(run, now);
    this.queues.set(run, queue);
    if (run.verdict) queue.sealAt = now + THRESHOLDS.drainMs;
    const ready = new Map(Array.from(run.chunks.values(), (chunk) => [chunk, chunk.pending]));
    for (const { invocation, name, lanes, spans, silenceLeftMs } of inFlight) {
      const ranges = spans.flatMap(({ chunk: id, from, to }) =>
        run.chunks.has(id) ? { chunk: run.chunks.get(id)!, from, to } : [],
      );
      for (const { chunk, from, to } of ranges) ready.set(chunk, without(ready.get(chunk)!, from, to));
      const batch = this.track(new InFlightBatch(invocation, run, name, lanes, ranges));
      this.listenFor(batch, now, silenceMs, silenceLeftMs);
    }
    for (const [chunk, ranges] of ready)
      this.requeue(
        run,
        ranges.map(([from, to]) => ({ chunk, from, to })),
      );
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
      this.requeue(
        change.run,
        change.chunks.map((chunk) => ({ chunk, from: 0, to: chunk.count })),
      );
    }
    if (change.type !== 'ending' && change.type !== 'sealed' && change.type !== 'forgotten') return [];
    const queue = this.queues.get(change.run);
    if (!queue) return [];
    queue.saved = false;
    this.fairShare.update(queue);
    if (change.type === 'ending') {
      queue.sealAt = now + THRESHOLDS.drainMs;
      return Array.from(queue.inFlight, (batch) => batch.invocation);
    }
    for (const batch of queue.inFlight) this.untrack(batch);
    this.queues.delete(change.run);
    return [];
  }

  /** Call after the ledger has folded the commit and before following its changes, so that children lie on top. */
  committed(commit: Commit, now: number): void {
    for (const { name, count, busyMs } of commit.work) this.sizer.observe(name, count, busyMs);
    const batch = this.inFlight.get(commit.invocation);
    if (!batch) return;
    for (const { chunk, index } of commit.failures)
      this.backOff(batch, batch.release({ chunk, from: index, to: index + 1 }), now);
    const released = [...commit.done, ...commit.returned].flatMap((span) => batch.release(span));
    if (commit.last) this.untrack(batch);
    this.requeue(batch.run, commit.last ? [...released, ...batch.held()] : released);
  }

  ended({ invocation, crashed, failure }: Ended, now: number): void {
    const batch = this.inFlight.get(invocation);
    if (!batch) return;
    this.untrack(batch);
    if (failure) this.backOff(batch, batch.held(), now);
    else this.requeue(batch.run, batch.held(), crashed);
  }

  /** The invoker's word on an invocation. Only the log can say what it did, so this mostly sets a time to ask. */
  invoked(invocation: string, end: InvocationEnd, now: number): void {
    const batch = this.inFlight.get(invocation);
    if (!batch) return;
    batch.end = end;
    if (end.type === 'refused') {
      this.untrack(batch);
      this.requeue(batch.run, batch.held());
    } else if (end.type === 'unknown') {
      this.listenFor(batch, now, THRESHOLDS.silenceMs);
    } else {
      batch.dueAt = end.type === 'returned' ? now + THRESHOLDS.messageWaitMs : now;
    }
  }

  /** Takes back the tasks that a blocked worker has promised not to start. */
  blocked(invocation: string, started: number): void {
    const batch = this.inFlight.get(invocation);
    if (batch) this.requeue(batch.run, batch.releaseAfter(started));
  }

  /** The invocations that are known by their heartbeats alone, among them any unknown one that holds a lock. */
  unwatched(now: number): string[] {
    for (const run of this.queues.keys()) {
      for (const { invocation } of run.sessions.values()) {
        if (this.inFlight.has(invocation)) continue;
        this.listenFor(this.track(new InFlightBatch(invocation, run, '', 0, [])), now, THRESHOLDS.silenceMs);
      }
    }
    return [...this.inFlight.values()].filter((batch) => batch.silenceMs).map((batch) => batch.invocation);
  }

  /** Heartbeats were read just now. Silence counts only up to the last such time, so that an outage blames no one. */
  listened(now: number): void {
    this.listenedAt = now;
    for (const batch of this.inFlight.values()) if (batch.silenceMs) batch.silenceLeftMs = batch.dueAt - now;
  }

  heard(invocation: string, now: number): void {
    const batch = this.inFlight.get(invocation);
    if (batch?.silenceMs) batch.dueAt = now + batch.silenceMs;
  }

  /** What the passing of time calls for. Each comes up again until the log shows it done. */
  tick(now: number): Due[] {
    const ripe = this.delayed.filter(({ until }) => until <= now);
    if (ripe.length > 0) this.delayed = this.delayed.filter(({ until }) => until > now);
    for (const { run, range } of ripe) this.requeue(run, [range]);

    const due: Due[] = [];
    for (const batch of this.inFlight.values()) {
      if (batch.dueAt > (batch.silenceMs ? this.listenedAt : now)) continue;
      batch.dueAt = now + THRESHOLDS.messageWaitMs;
      due.push({ type: 'report', ended: batch.report() });
    }
    for (const queue of this.queues.values()) {
      const drained = queue.sealAt < Infinity && queue.inFlight.size === 0 && !queue.sealOrdered;
      if (!drained && queue.sealAt > now) continue;
      queue.sealOrdered = true;
      queue.sealAt = now + THRESHOLDS.messageWaitMs;
      due.push({ type: 'seal', run: queue.run });
    }
    return due;
  }

  /** The next batch for one of `freeWorkers`, if anything is ready. */
  next(freeWorkers: number, now: number): Batch | undefined {
    const allowed = (kind: Kind): boolean => this.lanesFor(kind) > 0;
    for (;;) {
      const queue = this.fairShare.next(({ backlog }) => backlog.choose(allowed, 'newest') !== undefined);
      if (!queue) return undefined;
      const { run, backlog } = queue;
      const end = now - queue.agedAt > THRESHOLDS.agingMs ? 'oldest' : 'newest';
      if (end === 'oldest') queue.agedAt = now;
      const ready = backlog.choose(allowed, end)!;
      const lanesMax = this.lanesFor(ready.kind);
      const size = this.sizer.sizeFor(ready, lanesMax, freeWorkers, queue.inFlight.size);
      const ranges = backlog.take(ready, end === 'oldest' ? Math.min(size, lanesMax) : size, end);
      this.fairShare.served(queue);
      if (ranges.length === 0) continue;

      const { name, shard } = this.options;
      const { kind } = ranges[0]!.chunk;
      const invocation = `${name}.${(this.invocations++).toString(36)}`;
      const lanes = Math.min(
        lanesMax,
        ranges.reduce((sum, { from, to }) => sum + to - from, 0),
      );
      this.track(new InFlightBatch(invocation, run, kind.name, lanes, ranges));
      const { algorithmId, epoch } = run;
      const terms = this.sizer.termsFor(kind, backlog.isEmpty);
      return { invocation, run: run.run, epoch, algorithmId, shard, kind, lanes, parts: ranges.map(partOf), ...terms };
    }
  }

  tasksRunning(run: Run): number {
    let running = 0;
    for (const batch of this.queues.get(run)?.inFlight ?? []) running += Math.min(batch.lanes, batch.size);
    return running;
  }

  private lanesFor({ name, perWorker, concurrency }: Kind): number {
    return concurrency === undefined ? perWorker : Math.min(perWorker, concurrency - (this.lanesInUse.get(name) ?? 0));
  }

  private track(batch: InFlightBatch): InFlightBatch {
    this.inFlight.set(batch.invocation, batch);
    this.queues.get(batch.run)?.inFlight.add(batch);
    this.lanesInUse.set(batch.name, (this.lanesInUse.get(batch.name) ?? 0) + batch.lanes);
    return batch;
  }

  private untrack(batch: InFlightBatch): void {
    this.inFlight.delete(batch.invocation);
    this.queues.get(batch.run)?.inFlight.delete(batch);
    this.lanesInUse.set(batch.name, this.lanesInUse.get(batch.name)! - batch.lanes);
  }

  /** From now on only a heartbeat shows that the batch is alive. */
  private listenFor(batch: InFlightBatch, now: number, silenceMs: number, leftMs: number = silenceMs): void {
    batch.silenceMs = silenceMs;
    batch.silenceLeftMs = Math.min(silenceMs, leftMs);
    batch.dueAt = now + batch.silenceLeftMs;
  }

  private backOff({ run }: InFlightBatch, ranges: ChunkRange[], now: number): void {
    for (const range of ranges) {
      const delayMs = Math.min(
        THRESHOLDS.backoffMs * 2 ** (attemptOf(range.chunk, range.from) - 2),
        THRESHOLDS.backoffMsMax,
      );
      this.delayed.push({ until: now + delayMs, run, range });
    }
  }

  /** The first range ends on top. What is no longer pending is left out. */
  private requeue(run: Run, ranges: ChunkRange[], suspects: boolean = false): void {
    const queue = this.queues.get(run);
    if (!queue) return;
    for (let i = ranges.length - 1; i >= 0; i--) queue.backlog.add(ranges[i]!, suspects);
    this.fairShare.update(queue);
  }
}
