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

/** How many idle workers are asked whether they have the time for a batch. */
const CANDIDATES_MAX = 8;

/** The most requests that a poller has open: those that it keeps, and as many again whose workers are starting. */
export function requestsMax(): number {
  return 2 * THRESHOLDS.watchedMax;
}

/** Starts a worker with a request that lasts as long as the worker stays. */
export interface Launcher extends Pick<Invoker, 'pace' | 'free' | 'onFree' | 'obstacle'> {
  /** Never rejects. `drop` closes the request, which leaves the worker running if `onSent` has been called. */
  launch(batch: Batch, drop: AbortSignal, onSent: () => void): Promise<InvocationEnd>;
  /** Some worker has run, be it one that an earlier poller started. */
  committed?(): void;
}

interface Job {
  batch: Batch;
  sentAt: number;
  onUnwatched: ((lateMs: number) => void) | undefined;
  resolve(end: InvocationEnd): void;
}

interface Worker {
  /** Its first invocation, and the last that it was sent. */
  name: string;
  last: string;
  job?: Job;
  /** While it is idle: what it can take, and since when. */
  offer?: NonNullable<Commit['offer']> & { at: number };
  /** Keeps it from being dismissed while it is idle, or from being given up while it leaves. */
  cancelTimer?: () => void;
  request: AbortController;
  /** Its request is to be dropped, once it is known to have started. */
  isSpare: boolean;
  isRetired?: boolean;
}

/**
 * The workers that stay with one poller. An idle one gets its next batch by letter, and a new one is started only if none
 * is idle. Past `watchedMax`, a worker's request is dropped, and its heartbeats are all that tells of it.
 */
export class Roster implements Invoker {
  readonly pace: Pace;
  readonly size: number;
  private readonly workers = new Set<Worker>();
  /** Both by their last invocations. */
  private readonly idle = new Map<string, Worker>();
  private readonly busy = new Map<string, Worker>();
  /** Each needs a new worker, for which an idle one has been sent away. */
  private readonly waiting: Job[] = [];
  private cancelLook: (() => void) | undefined;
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
    return this.idle.size + Math.max(0, this.room() - this.waiting.length);
  }

  onFree(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  invoke(batch: Batch, _: unknown, onUnwatched?: (lateMs: number) => void): Promise<InvocationEnd> {
    return new Promise((resolve) => {
      const job: Job = { batch, sentAt: this.clock.now(), onUnwatched, resolve };
      const idle = this.idleFor(job);
      if (idle) {
        this.send(idle, batch);
        this.assign(idle, job);
        if (this.hasPulse || idle.request.signal.aborted) onUnwatched?.(0);
        return;
      }
      const [other] = this.idle.values();
      if (this.waiting.push(job) > this.room() && other) this.send(other);
      this.launchWaiting();
    });
  }

  committed(invocation: string, offer?: Commit['offer']): void {
    this.launcher.committed?.();
    const worker = this.busy.get(invocation);
    if (!worker) {
      // An earlier poller's. It may run old code, and counts against no cap here.
      if (offer && !this.idle.has(invocation)) void this.mail.send(offer.mailbox, invocation, {} satisfies Sequel);
      return;
    }
    const [now, { sentAt }] = [this.clock.now(), worker.job!];
    this.finish(worker, { type: 'returned' });
    if (worker.isSpare) worker.request.abort();
    if (!offer) return this.seeOff(worker);
    worker.offer = { ...offer, at: now };
    if (worker.isRetired) return this.send(worker);
    this.idle.set(invocation, worker);
    // A worker is paid for while it waits. Beside a long batch an invoke is cheap, so it then gets only what is ready.
    const lingers = now - sentAt < THRESHOLDS.lingerMs && this.busy.size > 0;
    worker.cancelTimer = this.clock.after(lingers ? THRESHOLDS.lingerMs : 0, () => this.send(worker));
  }

  forget(invocation: string): void {
    const worker = this.busy.get(invocation);
    worker?.request.abort();
    if (worker) this.remove(worker, { type: 'returned', last: invocation });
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
    for (const worker of this.idle.values()) this.send(worker);
  }

  /** Call when the poller has stopped. Its successor follows the workers that are not watched. */
  close(): void {
    for (const job of this.waiting.splice(0)) job.resolve({ type: 'refused' });
    this.retire();
    for (const worker of this.workers)
      if (worker.request.signal.aborted) this.remove(worker, { type: 'unknown', message: 'Its poller has stopped.' });
  }

  private room(): number {
    return Math.min(this.size - this.workers.size, this.launcher.free());
  }

  private idleFor({ batch, sentAt }: Job): Worker | undefined {
    // Only a new worker is sure to have taken its batch, to be watched, and to have all its time before it.
    let left = batch.isSuspect ? 0 : CANDIDATES_MAX;
    for (const worker of this.idle.values()) {
      if (left-- === 0) break;
      const { limitMs, at } = worker.offer!;
      if ((batch.kind.maxDurationMs ?? 0) <= limitMs - (sentAt - at)) return worker;
    }
    return undefined;
  }

  private launchWaiting(): void {
    while (this.waiting.length > 0 && this.room() > 0) this.launch(this.waiting.shift()!);
    this.cancelLook?.();
    // The end of a launcher's pause is no event.
    if (this.waiting.length > 0) this.cancelLook = this.clock.after(THRESHOLDS.tickMs, () => this.launchWaiting());
  }

  private launch(job: Job): void {
    const { invocation: name, isSuspect } = job.batch;
    const isSpare = this.size > requestsMax() && this.watched >= THRESHOLDS.watchedMax;
    const worker: Worker = { name, last: name, request: new AbortController(), isSpare };
    const { signal } = worker.request;
    this.workers.add(worker);
    this.assign(worker, job);
    if (!isSpare) this.watched++;
    else this.mail.receive<string>(name, (last) => this.remove(worker, { type: 'returned', last })).catch(() => {});
    const drop = (): void => {
      if (signal.aborted || !this.workers.has(worker)) return;
      worker.request.abort();
      if (!this.hasPulse) job.onUnwatched?.(THRESHOLDS.startMs);
    };
    const onSent = (): void => {
      if (isSuspect || !this.workers.has(worker) || worker.job !== job) return;
      if (isSpare) this.clock.after(THRESHOLDS.acceptMs, drop);
      if (this.hasPulse) job.onUnwatched?.(THRESHOLDS.startMs);
    };
    const stay = { reportTo: isSpare ? this.mail.address : undefined };
    void this.launcher
      .launch({ ...job.batch, stay }, signal, onSent)
      .then((end) => signal.aborted || this.remove(worker, end));
  }

  /** With no batch, it dismisses the worker. */
  private send(worker: Worker, batch?: Batch): void {
    worker.cancelTimer?.();
    this.idle.delete(worker.last);
    void this.mail.send(worker.offer!.mailbox, worker.last, { batch } satisfies Sequel);
    if (!batch) this.seeOff(worker);
  }

  private assign(worker: Worker, job: Job): void {
    worker.job = job;
    worker.last = job.batch.invocation;
    this.busy.set(worker.last, worker);
  }

  private finish(worker: Worker, end: InvocationEnd): void {
    worker.job?.resolve(end);
    worker.job = undefined;
    this.busy.delete(worker.last);
  }

  /** Its place is free when its request ends, or when it has plainly frozen. */
  private seeOff(worker: Worker): void {
    const giveUp = (): void => {
      worker.request.abort();
      this.remove(worker, { type: 'returned' });
    };
    if (worker.request.signal.aborted) giveUp();
    else worker.cancelTimer = this.clock.after(THRESHOLDS.silenceMs, giveUp);
  }

  private remove(worker: Worker, end: InvocationEnd): void {
    if (!this.workers.delete(worker)) return;
    worker.cancelTimer?.();
    this.idle.delete(worker.last);
    if (worker.isSpare) this.mail.ignore(worker.name);
    else this.watched--;
    const { job } = worker;
    this.finish(worker, job && worker.last !== worker.name ? endOfSequel(job, end, this.clock.now()) : end);
    this.freed();
  }

  /** Never within a fold, which must not be acted on before it is whole. */
  private freed(): void {
    void Promise.resolve().then(() => {
      this.launchWaiting();
      for (const listener of this.listeners) listener();
    });
  }
}

/** What the end of a worker says of a batch that was sent to it by letter. */
function endOfSequel({ batch, sentAt }: Job, end: InvocationEnd, now: number): InvocationEnd {
  if (end.type === 'returned') return end.last === batch.invocation ? end : { type: 'refused' };
  // The sentinel kills only within a batch. But if the first was delivered twice, the letter may have gone to the other copy.
  const isOverrun = end === KILLED_BY_SENTINEL && now - sentAt >= (batch.kind.maxDurationMs ?? Infinity);
  if (isOverrun || (end.type !== 'died' && end.type !== 'overran')) return end;
  return { type: 'died', message: end.message, isUnsure: true };
}
