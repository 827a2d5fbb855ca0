import type { Clock } from '../../core/environment.ts';
import {
  KILLED_BY_SENTINEL,
  type Batch,
  type InvocationEnd,
  type Invoker,
  type Obstacle,
  type Pace,
  type Sequel,
} from '../../core/protocol/batch.ts';
import type { Commit } from '../../core/protocol/messages.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import type { Mail } from '../store/mail.ts';
import type { Store } from '../store/store.ts';

/** A worker is paid for while it waits, so after a longer batch it is kept for only this share of the batch's time. */
const LINGER_SHARE = 0.02;

/** Starts a worker with a request that lasts as long as the worker stays. */
export interface Launcher extends Pick<Invoker, 'pace' | 'free' | 'onFree' | 'obstacle'> {
  /** Never rejects. `drop` closes the request and leaves the worker running. */
  launch(batch: Batch, drop: AbortSignal): Promise<InvocationEnd>;
  /** Some worker has run, be it one that an earlier poller started. */
  committed?(): void;
}

interface Job {
  invocation: string;
  sentAt: number;
  onUnwatched: ((lateMs: number) => void) | undefined;
  resolve(end: InvocationEnd): void;
}

interface Worker {
  /** Its first invocation, and the last that it was sent. */
  name: string;
  last: string;
  job?: Job;
  /** While it is idle: what it can take, and the function that keeps it from being dismissed. */
  offer?: NonNullable<Commit['offer']> & { at: number; keep(): void };
  request: AbortController;
  /** Its request is to be dropped, once it is known to have started. */
  isSpare: boolean;
  isRetired?: boolean;
  /** Starts the worker that waits for its place. */
  successor?: () => void;
}

/**
 * The workers that stay with one poller. An idle one gets its next batch by letter, and a new one is started only if none
 * is idle. Past `watchedMax`, a worker's request is dropped, and its heartbeats are all that tells of it.
 */
export class Roster implements Invoker {
  readonly pace: Pace;
  readonly size: number;
  private readonly workers = new Set<Worker>();
  private readonly idle = new Set<Worker>();
  private readonly busy = new Map<string, Worker>();
  private readonly listeners = new Set<() => void>();
  private watched = 0;
  private readonly launcher: Launcher;
  private readonly mail: Mail;
  private readonly clock: Clock;
  private readonly hasPulse: boolean;

  /** `hasPulse` says that a worker's heartbeats go on while a task blocks it, so that silence tells of any worker's freeze. */
  constructor({ mail, environment }: Store, launcher: Launcher, size: number, hasPulse: boolean = true) {
    this.hasPulse = hasPulse;
    this.launcher = launcher;
    this.mail = mail;
    this.clock = environment.clock;
    this.pace = launcher.pace;
    this.size = size;
    launcher.onFree(() => this.freed());
  }

  get working(): number {
    return this.busy.size;
  }

  free(): number {
    return this.idle.size + this.room();
  }

  onFree(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  invoke(batch: Batch, _: unknown, onUnwatched?: (lateMs: number) => void): Promise<InvocationEnd> {
    return new Promise((resolve) => {
      const job: Job = { invocation: batch.invocation, sentAt: this.clock.now(), onUnwatched, resolve };
      const [idle] = this.idle;
      const waitedMs = job.sentAt - (idle?.offer!.at ?? 0);
      // Only a new worker is sure to have taken its batch, to be watched, and to have all its time before it.
      if (idle && !batch.isSuspect && (batch.kind.maxDurationMs ?? 0) <= idle.offer!.limitMs - waitedMs) {
        this.send(idle, batch);
        this.assign(idle, job);
        if (this.hasPulse || idle.request.signal.aborted) onUnwatched?.(0);
      } else if (idle && this.room() === 0) {
        idle.successor = () => this.launch(batch, job);
        this.send(idle);
      } else {
        this.launch(batch, job);
      }
    });
  }

  committed(invocation: string, offer?: Commit['offer']): void {
    this.launcher.committed?.();
    const worker = this.busy.get(invocation);
    if (!worker) return;
    const [now, { sentAt }] = [this.clock.now(), worker.job!];
    this.finish(worker, { type: 'returned' });
    if (worker.isSpare) worker.request.abort();
    if (!offer) return this.removeIfUnwatched(worker);
    const { lingerMs } = THRESHOLDS;
    const isShort = now - sentAt < lingerMs && this.busy.size > 0;
    const keepMs = isShort ? lingerMs : 1 + Math.min((now - sentAt) * LINGER_SHARE, lingerMs);
    const keep = this.clock.after(keepMs, () => this.send(worker));
    worker.offer = { ...offer, at: now, keep };
    if (worker.isRetired) this.send(worker);
    else this.idle.add(worker);
  }

  forget(invocation: string): void {
    const worker = this.busy.get(invocation);
    if (worker?.request.signal.aborted) this.remove(worker, { type: 'returned', last: invocation });
  }

  /** A worker learns of the end from its heartbeat. One that is not watched is not waited for. */
  cancel(invocation: string): void {
    const worker = this.busy.get(invocation);
    if (worker?.isSpare) this.clock.after(THRESHOLDS.drainMs + THRESHOLDS.startMs, () => this.forget(invocation));
  }

  obstacle(): Obstacle | undefined {
    return this.launcher.obstacle?.();
  }

  /** None of the workers that there are now gets another batch. */
  retire(): void {
    for (const worker of this.workers) worker.isRetired = true;
    for (const worker of this.idle) this.send(worker);
  }

  /** Call when the poller has stopped. Its successor follows the workers that are not watched. */
  close(): void {
    this.retire();
    for (const worker of this.workers)
      if (worker.request.signal.aborted) this.remove(worker, { type: 'unknown', message: 'Its poller has stopped.' });
  }

  private room(): number {
    return Math.min(this.size - this.workers.size, this.launcher.free());
  }

  private launch(batch: Batch, job: Job): void {
    const { invocation: name } = batch;
    const isSpare = this.size > 2 * THRESHOLDS.watchedMax && this.watched >= THRESHOLDS.watchedMax;
    const worker: Worker = { name, last: name, request: new AbortController(), isSpare };
    const { signal } = worker.request;
    this.workers.add(worker);
    this.assign(worker, job);
    if (!isSpare) this.watched++;
    else this.mail.receive<string>(name, (last) => this.remove(worker, { type: 'returned', last })).catch(() => {});
    if (isSpare && !batch.isSuspect) {
      this.clock.after(THRESHOLDS.acceptMs, () => {
        if (signal.aborted || !this.workers.has(worker)) return;
        worker.request.abort();
        if (!this.hasPulse) job.onUnwatched?.(THRESHOLDS.startMs);
      });
    }
    if (this.hasPulse && !batch.isSuspect) job.onUnwatched?.(THRESHOLDS.startMs);
    const stay = { reportTo: isSpare ? this.mail.address : undefined };
    void this.launcher.launch({ ...batch, stay }, signal).then((end) => signal.aborted || this.remove(worker, end));
  }

  /** With no batch, it dismisses the worker. */
  private send(worker: Worker, batch?: Batch): void {
    const { offer } = worker;
    offer!.keep();
    worker.offer = undefined;
    this.idle.delete(worker);
    void this.mail.send(offer!.mailbox, worker.name, { after: worker.last, batch } satisfies Sequel);
    if (!batch) this.removeIfUnwatched(worker);
  }

  private assign(worker: Worker, job: Job): void {
    worker.job = job;
    worker.last = job.invocation;
    this.busy.set(job.invocation, worker);
  }

  private finish(worker: Worker, end: InvocationEnd): void {
    worker.job?.resolve(end);
    worker.job = undefined;
    this.busy.delete(worker.last);
  }

  private removeIfUnwatched(worker: Worker): void {
    if (worker.request.signal.aborted) this.remove(worker, { type: 'returned' });
  }

  private remove(worker: Worker, end: InvocationEnd): void {
    if (!this.workers.delete(worker)) return;
    worker.offer?.keep();
    this.idle.delete(worker);
    if (worker.isSpare) this.mail.ignore(worker.name);
    else this.watched--;
    this.finish(worker, worker.last === worker.name ? end : endOfSequel(worker.last, end));
    worker.successor?.();
    this.freed();
  }

  /** Never within a fold, which must not be acted on before it is whole. */
  private freed(): void {
    void Promise.resolve().then(() => this.listeners.forEach((listener) => listener()));
  }
}

/** What the end of a worker says of a batch that was sent to it by letter. The sentinel kills only within a batch. */
function endOfSequel(invocation: string, end: InvocationEnd): InvocationEnd {
  if (end.type === 'returned') return end.last === invocation ? end : { type: 'refused' };
  if (end === KILLED_BY_SENTINEL || (end.type !== 'died' && end.type !== 'overran')) return end;
  return { type: 'died', message: end.message, isUnsure: true };
}
