import type { Clock } from '../../core/environment.ts';
import { DreyError, isDreyError } from '../../core/errors.ts';
import type { Batch } from '../../core/protocol/batch.ts';
import { isInlinable } from '../../core/protocol/kinds.ts';
import { parseLine } from '../../core/protocol/lines.ts';
import type { Commit, Sender } from '../../core/protocol/messages.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { settlesWithin } from '../../core/timing.ts';
import type { Catalog } from '../../tasks/catalog.ts';
import type { Store } from '../store/store.ts';
import { loadAssignments, readArguments, type Arguments, type Assignment } from './assignments.ts';
import { attemptOver, type InvocationView } from './attempt-scope.ts';
import { Attempt } from './attempt.ts';
import { Caller } from './caller.ts';
import { Committer } from './committer.ts';
import { invoke, recover } from './context.ts';
import { startHeartbeat, type Pulse } from './heartbeat.ts';
import { InlineRunner } from './inline-runner.ts';
import { enterOutcome, failureOf, isThenable, verdictOf } from './outcome.ts';

/** Lets a thread other than the main one stop a batch from starting more tasks, and count those that have started. */
export interface StartGuard {
  /** From `time` on, the host may close it. */
  open(time: number): void;
  /** Whether one more task may start. */
  pass(): boolean;
  close(): void;
}

export interface WorkerSetup {
  store: Store;
  catalog: Catalog;
  /** Kills the process if a task blocks its event loop past a deadline. Infinity clears the deadline. */
  setDeadline?: (time: number) => void;
  /** The time limit of a task that has none of its own. */
  limitMs?: number;
  /** Earlier batches have used up some of that, so a task that runs out of it is excused. */
  isLimitCut?: boolean;
  pulse?: Pulse;
  /** Asked before the last commit, unless the process is tainted: whether it will wait for another batch. */
  offer?: () => Commit['offer'];
  /** Lets the host take back the rest of a batch from behind a task that blocks the event loop. */
  startGuard?: StartGuard;
  /** Is told which attempt each task's code belongs to. */
  attempts?: { run<Result>(attempt: Attempt, body: () => Result): Result };
  /** Whether tasks have left something running that only the end of this process would stop. */
  hasLeftovers?: () => boolean;
  /** Hears before the last commit that the result will be `tainted`. */
  onTainted?: () => void;
  /** Throws if this worker cannot run the batch, which fails its tasks with that error. */
  check?: () => void;
}

export interface InvocationResult {
  completed: number;
  /** Some task is still running, though it no longer counts. The process should not be used again. */
  tainted: boolean;
}

/** Runs one batch and commits it. */
export class Invocation implements InvocationView {
  readonly store: Store;
  readonly batch: Batch;
  private readonly setup: WorkerSetup;
  private readonly clock: Clock;
  private readonly limitMs: number | undefined;
  private startGuard: StartGuard | undefined;
  private readonly sender: Sender;
  private readonly committer: Committer;
  /** Oldest first. Those that never yield are not entered. */
  private readonly running = new Set<Attempt>();
  private queue: Assignment[] = [];
  private taken = 0;
  private sliceEnd = Infinity;
  private spawned = 0;
  private completed = 0;
  private cancelled = false;
  private crashed = false;
  /** The code of attempts that were given up, for as long as it runs. */
  private readonly overruns = new Set<Promise<unknown>>();
  private readonly cancellation: Promise<void>;
  private onCancel!: () => void;
  private openCaller: Caller | undefined;

  constructor(setup: WorkerSetup, batch: Batch) {
    this.setup = setup;
    this.store = setup.store;
    this.batch = batch;
    this.clock = setup.store.environment.clock;
    this.limitMs = batch.kind.maxDurationMs ?? setup.limitMs;
    this.sender = {
      run: batch.run,
      epoch: batch.epoch,
      invocation: batch.invocation,
      execution: setup.store.newName(),
    };
    this.committer = new Committer(setup.store, batch, this.sender);
    this.cancellation = new Promise((resolve) => (this.onCancel = resolve));
  }

  caller(): Caller {
    return (this.openCaller ??= new Caller(this.store, this.batch, this.sender));
  }

  /** Rejects only if the grid cannot be reached. */
  async run(): Promise<InvocationResult> {
    const stopHeartbeat = startHeartbeat(this.store, this.batch, () => this.cancel(), this.setup.pulse);
    try {
      this.queue = await loadAssignments(this.store, this.batch);
      await this.runLanes();
      const tainted =
        this.running.size + this.overruns.size > 0 ||
        this.crashed ||
        (this.cancelled && this.setup.hasLeftovers?.() === true);
      if (tainted) this.setup.onTainted?.();
      for (const attempt of this.running) attempt.abandon(attemptOver('This attempt no longer counts.'));
      this.running.clear();
      this.watchDeadline();
      this.openCaller?.close();
      await this.committer.finish(tainted ? undefined : this.setup.offer?.());
      return { completed: this.completed, tainted };
    } finally {
      stopHeartbeat();
    }
  }

  cancel(): void {
    this.cancelled = true;
    for (const attempt of this.running)
      attempt.cancel(attemptOver('The algorithm has ended, or its worker is stopping.'));
    // A wait for a lock or an answer has nothing else to end it.
    this.openCaller?.close();
    this.onCancel();
  }

  /** A callback threw, and a task here may wait for it for ever. Those that do not end soon run again, at no cost. */
  doubt(error: unknown): void {
    const doubted = [...this.running];
    if (doubted.length === 0) return;
    this.clock.after(THRESHOLDS.doubtMs, () => doubted.forEach((attempt) => attempt.crash?.(error, true)));
  }

  private async runLanes(): Promise<void> {
    const { lanes: width, sliceMs } = this.batch;
    this.sliceEnd = this.clock.now() + sliceMs;
    if (this.queue.length > width) (this.startGuard = this.setup.startGuard)?.open(this.sliceEnd);
    // Tasks that have not started when the slice ends go back at once, without waiting for those that have.
    const cancelTimer = this.clock.after(sliceMs, () => {
      this.startGuard?.close();
      for (const assignment of this.queue.splice(this.taken)) this.committer.next.handBack(assignment);
      if (!this.committer.next.isEmpty) this.committer.soon(0);
    });
    const lanes = Promise.all(Array.from({ length: width }, () => this.lane()));
    const { name, rateLimit } = this.batch.kind;
    if (rateLimit) {
      // The poller counts the window from when it hears of this. A quick task is over by then, and needs no extra commit.
      this.committer.next.starts = { name, count: this.taken, perMs: rateLimit.perMs };
      this.committer.soon(Math.min(sliceMs, rateLimit.perMs / 40));
    }
    await Promise.race([lanes, this.cancellation]);
    if (this.cancelled || this.overruns.size > 0) {
      await settlesWithin(this.clock, THRESHOLDS.stoppingMs, Promise.all([lanes, ...this.overruns]));
    }
    cancelTimer();
    this.startGuard?.close();
  }

  private async lane(): Promise<void> {
    // Each lane starts one task whatever the time, so that every invocation makes progress.
    for (let first = true; this.taken < this.queue.length && !this.cancelled; first = false) {
      const now = this.clock.now();
      if (now > this.sliceEnd ? !first : this.spawned >= THRESHOLDS.spawnedMax) return;
      if (this.startGuard && !this.startGuard.pass()) return;
      const pending = this.start(this.queue[this.taken++]!, now);
      if (pending) await pending;
    }
  }

  /** Returns a promise only if the task did, so that a batch of plain functions runs as a plain loop. */
  private start(assignment: Assignment, now: number): Promise<void> | undefined {
    if (typeof assignment.line !== 'string') {
      this.fail(assignment, assignment.line, true);
      return undefined;
    }
    const attempt = new Attempt(this, assignment, parseLine(assignment.line), now);
    this.watchDeadline(attempt);
    let outcome: unknown;
    try {
      outcome = this.process(attempt);
    } catch (error) {
      if (attempt.scope) return this.await(attempt, Promise.reject(error));
      this.conclude(attempt, false, error);
      return undefined;
    }
    if (attempt.scope || isThenable(outcome)) return this.await(attempt, outcome);
    this.conclude(attempt, true, outcome);
    return undefined;
  }

  private process(attempt: Attempt): unknown {
    this.setup.check?.();
    const spec = this.setup.catalog.get(this.batch.kind.name);
    const call = ({ input, context, carried }: Arguments): unknown => {
      attempt.began = true;
      attempt.context = context;
      if (carried) attempt.carried = carried;
      const { error } = attempt.assignment;
      const outcome = error ? recover(spec, input, error, attempt) : invoke(spec, input, attempt);
      if (!carried && !isInlinable(this.batch.kind)) return outcome;
      const descend = (value: unknown): unknown =>
        new InlineRunner(attempt, this.setup.catalog, this.sliceEnd).from(value);
      return isThenable(outcome) ? outcome.then(descend) : descend(outcome);
    };
    const { attempts } = this.setup;
    const tracked = attempts ? (found: Arguments): unknown => attempts.run(attempt, () => call(found)) : call;
    const found = readArguments(this.store, this.batch, {
      text: attempt.line.input,
      attachments: attempt.assignment.attachments,
    });
    return found instanceof Promise ? found.then(tracked) : tracked(found);
  }

  private async await(attempt: Attempt, outcome: unknown): Promise<void> {
    this.running.add(attempt);
    const { limitMs } = this;
    const cancelTimer =
      limitMs === undefined
        ? undefined
        : this.clock.after(attempt.startedAt + limitMs - this.clock.now(), () => this.timeOut(attempt));
    let succeeded = true;
    let result: unknown;
    try {
      result = await new Promise((resolve, reject) => {
        const body = Promise.resolve(outcome).then(resolve, reject);
        attempt.crash = (error, isExcused = false): boolean =>
          this.crash(attempt, error, isExcused) && (reject(error), true);
        attempt.stopWaiting = (): void => {
          this.overruns.add(body);
          void body.then(() => this.overruns.delete(body));
          resolve(undefined);
        };
      });
    } catch (error) {
      [succeeded, result] = [false, error];
    }
    cancelTimer?.();
    this.stopClock(attempt);
    try {
      if (attempt.scope) await attempt.scope.end();
    } catch (error) {
      if (succeeded) [succeeded, result] = [false, error];
    }
    if (!this.running.delete(attempt)) return;
    this.conclude(attempt, succeeded, result);
    if (this.running.size > 0 && this.clock.now() > this.sliceEnd) this.committer.soon(this.batch.sliceMs);
  }

  private stopClock(attempt: Attempt): void {
    if (attempt.stopped) return;
    attempt.returned = attempt.stopped = true;
    attempt.busyMs = this.clock.now() - attempt.startedAt;
    this.watchDeadline();
    if (attempt.busyMs > (this.limitMs ?? Infinity)) this.timeOut(attempt);
  }

  private conclude(attempt: Attempt, succeeded: boolean, result: unknown): void {
    this.stopClock(attempt);
    const commit = this.committer.next;
    if (attempt.discarded || (attempt.isCancelled && !succeeded)) {
      commit.handBack(attempt.assignment);
      return;
    }
    try {
      if (!succeeded) throw result;
      this.spawned += enterOutcome(commit, attempt, result);
      this.completed++;
    } catch (error) {
      this.fail(
        attempt.assignment,
        error,
        attempt.scope?.gridFailed ?? (!attempt.began && isDreyError(error, 'UNAVAILABLE')),
        attempt.logged,
      );
    }
    if (attempt.solved?.stop) this.queue.length = this.taken;
  }

  private fail(assignment: Assignment, error: unknown, gridFailed: boolean, log?: string[]): void {
    const verdict = verdictOf(error, this.batch);
    if (verdict) {
      this.committer.next.verdict ??= verdict;
      this.queue.length = this.taken;
      this.committer.soon(0);
      return;
    }
    const failure = failureOf(assignment, error, gridFailed, this.clock.date(), log);
    this.committer.next.failures.push(failure);
    const { retries, fallback } = this.batch.kind;
    const isLast = failure.severity === 'fatal' || (failure.severity === 'retry' && failure.attempt > retries);
    // The algorithm is about to end, so the rest of the batch is not worth starting.
    if (isLast && (!fallback || assignment.error)) this.queue.length = this.taken;
  }

  /** The attempt's code may go on running, so the process is not used again. */
  private crash(attempt: Attempt, error: unknown, isExcused: boolean): boolean {
    if (attempt.stopped || attempt.discarded) return false;
    this.crashed = true;
    // The fault may be an inlined child's. The next attempt inlines none.
    this.fail(attempt.assignment, error, isExcused || Boolean(this.batch.quick?.length), attempt.logged);
    attempt.abandon(attemptOver('An error that nothing caught has ended this attempt.'));
    return true;
  }

  private timeOut(attempt: Attempt): void {
    if (attempt.discarded) return;
    const { name, retryOnTimeout, fallback, maxDurationMs } = this.batch.kind;
    const isExcused = maxDurationMs === undefined && this.setup.isLimitCut === true;
    const advice = maxDurationMs === undefined ? " That is what was left of the worker function's timeout." : '';
    const error = new DreyError('TIMEOUT', `Task "${name}" ran past its limit of ${this.limitMs} ms.${advice}`);
    this.committer.next.failures.push({
      ...failureOf(attempt.assignment, error, false, this.clock.date(), attempt.logged),
      severity: isExcused ? 'excused' : 'timeout',
      stack: '',
    });
    attempt.abandon(error);
    this.watchDeadline();
    // If the algorithm can outlive this, so can the other tasks of the batch.
    if (isExcused || ((retryOnTimeout || fallback) && !attempt.assignment.error)) attempt.stopWaiting?.();
    else this.cancel();
    this.committer.soon(0);
  }

  /** Keeps the host's deadline at that of the oldest attempt whose body is running. */
  private watchDeadline(starting?: Attempt): void {
    const limitMs = this.batch.kind.maxDurationMs;
    if (limitMs === undefined || !this.setup.setDeadline) return;
    let oldest = starting;
    for (const attempt of this.running) {
      if (attempt.stopped || attempt.discarded) continue;
      oldest = attempt;
      break;
    }
    this.setup.setDeadline(oldest ? oldest.startedAt + limitMs : Infinity);
  }
}
