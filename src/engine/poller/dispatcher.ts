import type { Clock } from '../../core/environment.ts';
import type { Batch, InvocationEnd, Invoker } from '../../core/protocol/batch.ts';
import type { Answers, Ended } from '../../core/protocol/messages.ts';
import type { InFlightBatch } from '../../core/scheduler/in-flight-batch.ts';
import type { Scheduler } from '../../core/scheduler/scheduler.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import type { Shard } from '../store/shard.ts';
import type { Store } from '../store/store.ts';

/** Besides its early commits, a batch can append about this many messages unasked. */
const MESSAGES_PER_BATCH = 4;

/** The ring keeps half its length for the batches that are out, each of which needs this much of it. */
export function ringCapacityPerBatch(): number {
  return 2 * (MESSAGES_PER_BATCH + THRESHOLDS.earlyCommitsFree);
}

/** Answers have not changed since this format, and a worker that an upgrade has left running must still hear them. */
const ANSWERS_FORMAT = 1;

/** Hands batches to the invoker, and tells the log of those that end without a last commit. */
export class Dispatcher {
  private readonly underWay = new Set<Promise<unknown>>();
  /** The invocations whose report the fold has yet to reach, with its sequence once that is known. */
  private readonly reporting = new Map<string, number | undefined>();
  private readonly letters: [mailbox: string, answers: Answers][] = [];
  private readonly beats = new Map<string, string>();
  private detached = false;
  private readonly store: Store;
  private readonly shard: Shard;
  private readonly clock: Clock;
  private readonly scheduler: Scheduler;
  private readonly invoker: Invoker;
  private readonly onNews: () => void;
  private readonly onFree: () => void;

  constructor(
    store: Store,
    shard: Shard,
    scheduler: Scheduler,
    invoker: Invoker,
    onNews: () => void,
    onFree: () => void,
  ) {
    this.store = store;
    this.shard = shard;
    this.clock = store.environment.clock;
    this.scheduler = scheduler;
    this.invoker = invoker;
    this.onNews = onNews;
    this.onFree = onFree;
  }

  /** The answers go out with the next `sendAnswers`. */
  answer(mailbox: string, answers: Answers): void {
    this.letters.push([mailbox, answers]);
  }

  get hasAnswers(): boolean {
    return this.letters.length > 0;
  }

  /** Sends those that it has now, if `ready` resolves to true, and returns that. Otherwise their workers ask again. */
  async sendAnswers(ready: Promise<boolean>): Promise<boolean> {
    const letters = this.letters.splice(0);
    if (!(await ready)) return false;
    for (const [mailbox, answers] of letters)
      void this.store.mail.send(mailbox, answers.execution, answers, ANSWERS_FORMAT);
    return true;
  }

  /** Sends a batch to each free worker. `complete` sees each just before it goes. */
  fill(ringCapacity: number, limit: number = Infinity, complete: (batch: Batch) => void): void {
    const inFlightMax = Math.max(1, Math.min(limit, Math.floor(ringCapacity / ringCapacityPerBatch())));
    for (;;) {
      const free = Math.min(this.invoker.free(), inFlightMax - this.scheduler.inFlight.size);
      const batch = free > 0 ? this.scheduler.next(free, this.clock.now()) : undefined;
      if (!batch) return;
      complete(batch);
      const onBlocked = (started: number): void => {
        if (!this.detached) this.scheduler.blocked(batch.invocation, started, this.clock.now());
        this.onNews();
      };
      const onUnwatched = (lateMs: number): void =>
        this.scheduler.silence.unwatch(batch.invocation, lateMs, this.clock.now());
      this.follow(this.invoker.invoke(batch, onBlocked, onUnwatched).then((end) => this.invoked(batch, end)));
    }
  }

  /** One copy is out at a time, or a poller that reads slowly would fill the ring with repeats. */
  report(ended: Ended): void {
    const { invocation } = ended;
    if (this.reporting.has(invocation)) return;
    this.reporting.set(invocation, undefined);
    this.follow(
      this.shard.publish(ended).then(
        (sequence) => this.reporting.set(invocation, sequence),
        // The scheduler asks again, or a successor finds the invocation silent.
        () => this.reporting.delete(invocation),
      ),
    );
  }

  /** The fold has passed all that the ring holds below `cursor`. */
  folded(cursor: number): void {
    for (const [invocation, sequence = Infinity] of this.reporting) {
      if (sequence < cursor) this.reporting.delete(invocation);
    }
  }

  /** Reads the heartbeats of the invocations whose silence would count as a death. */
  async listen(): Promise<void> {
    const invocations = this.scheduler.unwatched(this.clock.now());
    const beats = invocations.length > 0 ? await this.store.heartbeats.getAll(invocations) : [];
    for (const [invocation, beat] of beats) {
      if (beat !== this.beats.get(invocation)) this.scheduler.silence.heard(invocation, this.clock.now());
      this.beats.set(invocation, beat);
    }
    for (const invocation of this.beats.keys())
      if (!this.scheduler.inFlight.has(invocation)) this.beats.delete(invocation);
    this.scheduler.silence.listened(this.clock.now());
  }

  /** From now on no scheduler is listening, so how each invocation ends goes straight to the log, for the successor. */
  detach(): void {
    this.detached = true;
    for (const inFlight of this.scheduler.inFlight.values()) this.reportIfCutShort(inFlight);
  }

  /** Resolves when every invocation that it started has ended and been reported. */
  async settled(): Promise<void> {
    while (this.underWay.size > 0) await Promise.all(this.underWay);
  }

  private invoked({ invocation, algorithmId, kind }: Batch, end: InvocationEnd): void {
    const inFlight = this.scheduler.inFlight.get(invocation);
    if (!inFlight) return;
    if ('message' in end) {
      const level = this.detached || inFlight.run.verdict ? 'debug' : 'warn';
      this.store.environment.log[level]('An invocation did not finish', {
        algorithmId,
        task: kind.name,
        cause: end.message,
      });
    }
    if (!this.detached) {
      this.scheduler.invoked(invocation, end, this.clock.now());
      if (end.type === 'refused') this.onFree();
      else if (end.type !== 'returned') this.onNews();
    } else {
      inFlight.end = end;
      this.reportIfCutShort(inFlight);
    }
  }

  private reportIfCutShort(inFlight: InFlightBatch): void {
    if (inFlight.end.type !== 'returned' && inFlight.end.type !== 'unknown')
      this.report(inFlight.report(this.clock.date()));
  }

  private follow(work: Promise<unknown>): void {
    const followed = work.finally(() => this.underWay.delete(followed));
    this.underWay.add(followed);
  }
}
