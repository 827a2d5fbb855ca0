import type { Slice } from './backlog.ts';
import { BatchSizer } from './batch-size.ts';
import type { Batch, InvocationEnd, Pace } from '../protocol/batch.ts';
import type { Change } from '../fold/changes.ts';
import { Flight, partOf, type FlightSnapshot } from './in-flight-batch.ts';
import type { Kind } from '../protocol/kinds.ts';
import type { Commit, Ended } from '../protocol/messages.ts';
import { without } from '../protocol/ranges.ts';
import { attemptOf, type Run } from '../protocol/run.ts';
import { THRESHOLDS } from '../thresholds.ts';
import { Contender, Turns, type Mode } from './fair-share.ts';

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
  readonly flights = new Map<string, Flight>();
  private readonly contenders = new Map<Run, Contender>();
  private readonly lanesInUse = new Map<string, number>();
  private delayed: { until: number; run: Run; slice: Slice }[] = [];
  private readonly turns: Turns;
  private readonly sizer: BatchSizer;
  private readonly options: SchedulerOptions;
  private invocations = 0;
  private listenedAt = -Infinity;

  constructor(options: SchedulerOptions) {
    this.options = options;
    this.turns = new Turns(options.mode);
    this.sizer = new BatchSizer(options.pace);
  }

  /** Takes on a run. What its `flights`, from an earlier poller, hold is left to them while they keep up heartbeats. */
  admit(run: Run, now: number, flights: FlightSnapshot[] = [], silenceMs: number = THRESHOLDS.silenceMs): void {
    const contender = new Contender(run, now);
    this.contenders.set(run, contender);
    if (run.verdict) contender.sealAt = now + THRESHOLDS.drainMs;
    const ready = new Map(Array.from(run.chunks.values(), (chunk) => [chunk, chunk.pending]));
    for (const { invocation, name, lanes, spans, silenceLeftMs } of flights) {
      const slices = spans.flatMap(([id, from, to]) =>
        run.chunks.has(id) ? { chunk: run.chunks.get(id)!, from, to } : [],
      );
      for (const { chunk, from, to } of slices) ready.set(chunk, without(ready.get(chunk)!, from, to));
      const flight = this.launch(new Flight(invocation, run, name, lanes, slices));
      this.listenFor(flight, now, silenceMs, silenceLeftMs);
    }
    for (const [chunk, ranges] of ready)
      this.requeue(
        run,
        ranges.map(([from, to]) => ({ chunk, from, to })),
      );
  }

  /** A checkpoint now knows this run. */
  saved(run: Run): void {
    const contender = this.contenders.get(run);
    if (!contender) return;
    contender.saved = true;
    this.turns.update(contender);
  }

  /** Follows a change in the ledger. Answers the invocations that should now be cancelled. */
  follow(change: Change, now: number): string[] {
    if (change.type === 'opened') this.admit(change.run, now);
    if (change.type === 'ready') {
      this.requeue(
        change.run,
        change.chunks.map((chunk) => ({ chunk, from: 0, to: chunk.count })),
      );
    }
    if (change.type !== 'ending' && change.type !== 'sealed' && change.type !== 'forgotten') return [];
    const contender = this.contenders.get(change.run);
    if (!contender) return [];
    contender.saved = false;
    this.turns.update(contender);
    if (change.type === 'ending') {
      contender.sealAt = now + THRESHOLDS.drainMs;
      return Array.from(contender.flights, (flight) => flight.invocation);
    }
    for (const flight of contender.flights) this.land(flight);
    this.contenders.delete(change.run);
    return [];
  }

  /** Call after the ledger has folded the commit and before following its changes, so that children lie on top. */
  committed(commit: Commit, now: number): void {
    for (const [name, count, busyMs] of commit.work) this.sizer.observe(name, count, busyMs);
    const flight = this.flights.get(commit.invocation);
    if (!flight) return;
    for (const { chunk, index } of commit.failures)
      this.backOff(flight, flight.release([chunk, index, index + 1]), now);
    const released = [...commit.done, ...commit.returned].flatMap((span) => flight.release(span));
    if (commit.last) this.land(flight);
    this.requeue(flight.run, commit.last ? [...released, ...flight.slices()] : released);
  }

  ended({ invocation, crashed, failure }: Ended, now: number): void {
    const flight = this.flights.get(invocation);
    if (!flight) return;
    this.land(flight);
    if (failure) this.backOff(flight, flight.slices(), now);
    else this.requeue(flight.run, flight.slices(), crashed);
  }

  /** The invoker's word on an invocation. Only the log can say what it did, so this mostly sets a time to ask. */
  invoked(invocation: string, end: InvocationEnd, now: number): void {
    const flight = this.flights.get(invocation);
    if (!flight) return;
    flight.end = end;
    if (end.type === 'refused') {
      this.land(flight);
      this.requeue(flight.run, flight.slices());
    } else if (end.type === 'unknown') {
      this.listenFor(flight, now, THRESHOLDS.silenceMs);
    } else {
      flight.dueAt = end.type === 'returned' ? now + THRESHOLDS.messageWaitMs : now;
    }
  }

  /** Takes back the tasks that a blocked worker has promised not to start. */
  blocked(invocation: string, started: number): void {
    const flight = this.flights.get(invocation);
    if (flight) this.requeue(flight.run, flight.releaseAfter(started));
  }

  /** The invocations that are known by their heartbeats alone, among them any stranger that holds a lock. */
  unwatched(now: number): string[] {
    for (const run of this.contenders.keys()) {
      for (const { invocation } of run.sessions.values()) {
        if (this.flights.has(invocation)) continue;
        this.listenFor(this.launch(new Flight(invocation, run, '', 0, [])), now, THRESHOLDS.silenceMs);
      }
    }
    return [...this.flights.values()].filter((flight) => flight.silenceMs).map((flight) => flight.invocation);
  }

  /** Heartbeats were read just now. Silence counts only up to the last such time, so that an outage blames no one. */
  listened(now: number): void {
    this.listenedAt = now;
    for (const flight of this.flights.values()) if (flight.silenceMs) flight.silenceLeftMs = flight.dueAt - now;
  }

  heard(invocation: string, now: number): void {
    const flight = this.flights.get(invocation);
    if (flight?.silenceMs) flight.dueAt = now + flight.silenceMs;
  }

  /** What the passing of time calls for. Each comes up again until the log shows it done. */
  tick(now: number): Due[] {
    const ripe = this.delayed.filter(({ until }) => until <= now);
    if (ripe.length > 0) this.delayed = this.delayed.filter(({ until }) => until > now);
    for (const { run, slice } of ripe) this.requeue(run, [slice]);

    const due: Due[] = [];
    for (const flight of this.flights.values()) {
      if (flight.dueAt > (flight.silenceMs ? this.listenedAt : now)) continue;
      flight.dueAt = now + THRESHOLDS.messageWaitMs;
      due.push({ type: 'report', ended: flight.report() });
    }
    for (const contender of this.contenders.values()) {
      const drained = contender.sealAt < Infinity && contender.flights.size === 0 && !contender.sealOrdered;
      if (!drained && contender.sealAt > now) continue;
      contender.sealOrdered = true;
      contender.sealAt = now + THRESHOLDS.messageWaitMs;
      due.push({ type: 'seal', run: contender.run });
    }
    return due;
  }

  /** The next batch for one of `freeWorkers`, if anything is ready. */
  next(freeWorkers: number, now: number): Batch | undefined {
    const allowed = (kind: Kind): boolean => this.lanesFor(kind) > 0;
    for (;;) {
      const contender = this.turns.next(({ backlog }) => backlog.choose(allowed, 'newest') !== undefined);
      if (!contender) return undefined;
      const { run, backlog } = contender;
      const end = now - contender.agedAt > THRESHOLDS.agingMs ? 'oldest' : 'newest';
      if (end === 'oldest') contender.agedAt = now;
      const pile = backlog.choose(allowed, end)!;
      const lanesMax = this.lanesFor(pile.kind);
      const size = this.sizer.sizeFor(pile, lanesMax, freeWorkers, contender.flights.size);
      const slices = backlog.take(pile, end === 'oldest' ? Math.min(size, lanesMax) : size, end);
      this.turns.served(contender);
      if (slices.length === 0) continue;

      const { name, shard } = this.options;
      const { kind } = slices[0]!.chunk;
      const invocation = `${name}.${(this.invocations++).toString(36)}`;
      const lanes = Math.min(
        lanesMax,
        slices.reduce((sum, { from, to }) => sum + to - from, 0),
      );
      this.launch(new Flight(invocation, run, kind.name, lanes, slices));
      const { algorithmId, epoch } = run;
      const parts = slices.map(partOf);
      const terms = this.sizer.termsFor(kind, backlog.isEmpty);
      return { invocation, run: run.run, epoch, algorithmId, shard, kind, lanes, parts, ...terms };
    }
  }

  tasksRunning(run: Run): number {
    let running = 0;
    for (const flight of this.contenders.get(run)?.flights ?? []) running += Math.min(flight.lanes, flight.size);
    return running;
  }

  private lanesFor({ name, perWorker, concurrency }: Kind): number {
    return concurrency === undefined ? perWorker : Math.min(perWorker, concurrency - (this.lanesInUse.get(name) ?? 0));
  }

  private launch(flight: Flight): Flight {
    this.flights.set(flight.invocation, flight);
    this.contenders.get(flight.run)?.flights.add(flight);
    this.lanesInUse.set(flight.name, (this.lanesInUse.get(flight.name) ?? 0) + flight.lanes);
    return flight;
  }

  private land(flight: Flight): void {
    this.flights.delete(flight.invocation);
    this.contenders.get(flight.run)?.flights.delete(flight);
    this.lanesInUse.set(flight.name, this.lanesInUse.get(flight.name)! - flight.lanes);
  }

  private listenFor(flight: Flight, now: number, silenceMs: number, leftMs: number = silenceMs): void {
    flight.silenceMs = silenceMs;
    flight.silenceLeftMs = Math.min(silenceMs, leftMs);
    flight.dueAt = now + flight.silenceLeftMs;
  }

  private backOff({ run }: Flight, slices: Slice[], now: number): void {
    for (const slice of slices) {
      const delayMs = Math.min(
        THRESHOLDS.backoffMs * 2 ** (attemptOf(slice.chunk, slice.from) - 2),
        THRESHOLDS.backoffMsMax,
      );
      this.delayed.push({ until: now + delayMs, run, slice });
    }
  }

  /** The first slice ends on top. What is no longer pending is left out. */
  private requeue(run: Run, slices: Slice[], suspects: boolean = false): void {
    const contender = this.contenders.get(run);
    if (!contender) return;
    for (let i = slices.length - 1; i >= 0; i--) contender.backlog.add(slices[i]!, suspects);
    this.turns.update(contender);
  }
}
