import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from '../../core/environment.ts';
import { DreyError, messageOf } from '../../core/errors.ts';
import type { Batch, InvocationEnd, Invoker, Pace } from '../../core/protocol/batch.ts';
import type { Kind } from '../../core/protocol/kinds.ts';
import {
  askingValidator,
  type Question,
  type Reply,
  type StartValidator,
} from '../../engine/service/start-validator.ts';
import type { Grid } from '../../grid/grid.ts';
import { POOL_SIZE_MAX } from '../../platform/config/schema.ts';
import { findEntry } from '../../platform/app/resolve.ts';
import { AppVersion } from './app-version.ts';
import type { Connection } from './protocol.ts';
import { WorkerProcess } from './worker-process.ts';

const SHUT_DOWN = 'Its worker was shut down.';
/** A process is taken to hang if it loads for this long, and for this many times as long as the first one did. */
const [LOADING_MS_MIN, LOADING_FACTOR] = [10_000, 10];
const RESTART_MS_MAX = 30_000;
/** An idle worker that takes longer over a question is busy with something that a task left behind. */
const REPLY_MS = 1000;
const WATCH_MS = 200;
/** The cure for a failed load may be a file that does not exist yet, and cannot be watched. */
const MISSING_FILE = /Could not resolve|Cannot find module|does not exist/;
const MISSING_FILE_WATCHES = 5;

/**
 * Runs batches in child processes, which can be killed, and can die, without harm to anything else. Only they load the
 * app, so nothing that it does can touch this process.
 */
export class Pool implements Invoker {
  readonly pace: Pace = { sliceMs: 25, batchMsMin: 0.3 };
  readonly size: number;
  isDraining = false;
  private app: AppVersion;
  /** Every process that has yet to exit. */
  private readonly all = new Set<WorkerProcess>();
  /** Those that take batches, the one used last at the end. */
  private workers: WorkerProcess[] = [];
  /** Checks inputs while all the workers are busy. */
  private spare: WorkerProcess | undefined;
  private readonly busy = new Map<string, { worker: WorkerProcess; ended: Promise<InvocationEnd> }>();
  private readonly listeners = new Set<() => void>();
  private readonly pulses: NodeJS.Timeout;
  private link: [Connection, Grid] | undefined;
  /** Why the last process failed to start, how many have in a row, and when to try another. */
  private failure: { end: InvocationEnd | undefined; count: number; retryAt: number } | undefined;
  private completedByGone = 0;
  private readonly log: Logger;
  private readonly killAll = (): void => this.all.forEach((worker) => worker.kill(SHUT_DOWN));

  constructor(size: number, app: AppVersion, log: Logger) {
    if (size > POOL_SIZE_MAX)
      throw new DreyError(
        'INVALID_CONFIG',
        `"workers" is ${size}, and a local pool has at most ${POOL_SIZE_MAX}. Give a larger number only to the deploy, in DREY_WORKERS.`,
      );
    findEntry(app.label);
    this.size = size;
    this.app = app;
    this.log = log;
    this.refill();
    this.pulses = setInterval(() => this.checkPulses(), 1000);
    process.on('exit', this.killAll);
  }

  /** Resolves once one process has loaded the app, and rejects if one fails to before that. */
  async loaded(): Promise<void> {
    const warn = (): void =>
      this.log.warn('The app is still loading. Does a top-level await hang?', { app: this.app.label });
    const timer = setTimeout(warn, LOADING_MS_MIN);
    await Promise.race(this.workers.map((worker) => worker.loaded)).finally(() => clearTimeout(timer));
  }

  /** From now on the workers take batches. */
  connect(...link: [Connection, Grid]): void {
    this.link = link;
    for (const worker of this.workers) worker.connect(...link);
  }

  get invocations(): string[] {
    return [...this.busy.keys()];
  }

  get tasksCompleted(): number {
    return [...this.all].reduce((sum, worker) => sum + worker.tasksCompleted, this.completedByGone);
  }

  kindOf(name: string): Kind | undefined {
    return this.app.description!.kinds.find((kind) => kind.name === name);
  }

  get validator(): StartValidator {
    const asking = askingValidator((question) => this.ask(question));
    return {
      ...asking,
      kinds: () => Promise.resolve(this.app.description!.kinds),
      check: async (task, input) =>
        (!this.app.description!.withSchema.includes(task) && this.kindOf(task)) || asking.check(task, input),
    };
  }

  /** While no process can start, each failure to start takes a batch, so that algorithms end with its cause. */
  free(): number {
    if (this.isDraining) return 0;
    let [idle, connected] = [0, 0];
    for (const worker of this.workers) {
      if (worker.state !== 'connected') continue;
      connected++;
      if (worker.isIdle) idle++;
    }
    return connected === 0 && this.failure?.end ? 1 : Math.min(idle, this.size - this.busy.size);
  }

  onFree(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  invoke(batch: Batch, onBlocked: (started: number) => void): Promise<InvocationEnd> {
    return this.run(batch, onBlocked, false);
  }

  /** `urgent` is for a batch from a poller elsewhere, of which `committed` will not be called. */
  run(batch: Batch, onBlocked: (started: number) => void, urgent: boolean): Promise<InvocationEnd> {
    if (this.free() === 0) return Promise.resolve({ type: 'refused' });
    // The one used last has the warmest code.
    const at = this.workers.findLastIndex((worker) => worker.isIdle && worker.state === 'connected');
    if (at < 0) return Promise.resolve(this.takeFailure());
    const [worker] = this.workers.splice(at, 1) as [WorkerProcess];
    this.workers.push(worker);
    const ended = new Promise<InvocationEnd>((resolve) => {
      const onEnd = (end: InvocationEnd): void => {
        this.busy.delete(batch.invocation);
        if (worker.app !== this.app) worker.dismiss(SHUT_DOWN);
        resolve(end);
      };
      worker.run({ batch, urgent, onBlocked, onEnd });
    });
    this.busy.set(batch.invocation, { worker, ended });
    void ended.then(() => this.freed());
    return ended;
  }

  committed(invocation: string): void {
    this.busy.get(invocation)?.worker.committed();
  }

  cancel(invocation: string): void {
    this.busy.get(invocation)?.worker.cancel();
  }

  /**
   * Loads the app again whenever one of its files changes, until the pool closes. Batches under way finish on the old
   * version, and all later ones run on the new. `onLoad` gets the message of a failure.
   */
  async watch(onLoad: (problem?: string) => void): Promise<void> {
    let trial: WorkerProcess | undefined;
    let problem: string | undefined;
    // Polling outlasts editors that save by renaming, and works on mounted folders that send no events.
    for (let looks = 1; (await sleep(WATCH_MS, true, { ref: false })) && !this.isDraining; looks++) {
      const isSaved = (trial?.app ?? this.app).hasChanged;
      const mayExist = !trial?.isAlive && MISSING_FILE.test(problem ?? '') && looks % MISSING_FILE_WATCHES === 0;
      if (!isSaved && !mayExist) continue;
      trial?.kill(SHUT_DOWN);
      const started = (trial = this.spawn(new AppVersion(this.app.label, this.app.logLevel, this.app.path)));
      void started.loaded
        .then(() => undefined, messageOf)
        .then((outcome) => {
          if (trial !== started || this.isDraining) return;
          if (outcome === undefined) trial = this.adopt(started);
          if (isSaved || outcome !== problem) onLoad(outcome);
          problem = outcome;
        });
    }
  }

  /** Takes no more batches, and resolves when those that it has are over. */
  async drain(): Promise<void> {
    this.isDraining = true;
    await Promise.all(Array.from(this.busy.values(), ({ ended }) => ended));
  }

  async close(): Promise<void> {
    this.isDraining = true;
    clearInterval(this.pulses);
    for (const worker of this.all) {
      if (worker.isTraced) worker.dismiss(SHUT_DOWN);
      else worker.kill(SHUT_DOWN);
    }
    await Promise.all(Array.from(this.all, (worker) => worker.exited));
    process.off('exit', this.killAll);
  }

  private adopt(worker: WorkerProcess): undefined {
    const isBusy = new Set(Array.from(this.busy.values(), (job) => job.worker));
    for (const old of [...this.workers, this.spare]) if (old && !isBusy.has(old)) old.dismiss(SHUT_DOWN);
    [this.app, this.workers, this.spare, this.failure] = [worker.app, [worker], undefined, undefined];
    worker.connect(...this.link!);
    this.refill();
  }

  private async ask(question: Question): Promise<Reply | undefined> {
    const idle = this.workers.find((worker) => worker.isIdle);
    const quick = idle && (await Promise.race([idle.ask(question), sleep(REPLY_MS, undefined, { ref: false })]));
    if (quick) return quick;
    if (this.isDraining) throw new DreyError('UNAVAILABLE', 'The worker is stopping.');
    if (!this.spare?.isAlive) this.spare = this.spawn(this.app);
    return this.spare.ask(question);
  }

  private takeFailure(): InvocationEnd {
    const { end } = this.failure!;
    Object.assign(this.failure!, { end: undefined, retryAt: 0 });
    this.refill();
    return end!;
  }

  private checkPulses(): void {
    const { loadMs = Infinity, label } = this.app;
    for (const worker of this.all) {
      worker.checkPulse();
      const ms = Math.round(performance.now() - worker.startedAt);
      const hangs = worker.state === 'loading' && ms > Math.max(LOADING_MS_MIN, LOADING_FACTOR * loadMs);
      if (hangs && worker.app === this.app)
        worker.kill(`${label} did not finish loading in ${ms} ms. Does a top-level await hang?`);
    }
    this.refill();
  }

  private refill(): void {
    if (this.isDraining || performance.now() < (this.failure?.retryAt ?? 0)) return;
    while (this.workers.length < this.size) {
      const worker = this.spawn(this.app);
      this.workers.push(worker);
      if (this.link) worker.connect(...this.link);
    }
  }

  private spawn(app: AppVersion): WorkerProcess {
    const worker: WorkerProcess = new WorkerProcess(app, () => {
      if (worker.state === 'connected') this.failure = undefined;
      this.freed();
    });
    this.all.add(worker);
    void worker.exited.then((end) => {
      this.all.delete(worker);
      this.completedByGone += worker.tasksCompleted;
      if (!this.workers.includes(worker) || this.isDraining) return;
      this.workers = this.workers.filter((other) => other !== worker);
      if (worker.state !== 'connected') {
        const count = (this.failure?.count ?? 0) + 1;
        this.failure = { end, count, retryAt: performance.now() + Math.min(250 * 2 ** count, RESTART_MS_MAX) };
        if (this.link) this.log.warn('A worker process did not start, and will be replaced', { cause: end.message });
      }
      this.refill();
      this.freed();
    });
    return worker;
  }

  private freed(): void {
    for (const listener of this.listeners) listener();
  }
}
