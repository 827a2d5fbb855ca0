import { fork, type ChildProcess } from 'node:child_process';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { KILLED_BY_SENTINEL, type Batch, type InvocationEnd } from '../../core/protocol/batch.ts';
import type { Grid } from '../../grid/grid.ts';
import { serveGrid } from '../../grid/remote/serve-grid.ts';
import { BATCH_NUMBERS, OVERRUN_SIGNAL } from '../../platform/host/sentinel.ts';
import { FLUSH_MS } from '../../platform/observability/otel.ts';
import { PULSE_FD, type ChildSetup, type FromChild, type ToChild } from './protocol.ts';

// Through dist/, so that it is the built file even when this one runs from src/.
const CHILD = fileURLToPath(new URL('../../../dist/hosts/local/child.js', import.meta.url));
/** Seconds without a line from its sentinel thread, after which a process is taken for frozen. */
const SILENT_CHECKS_MAX = 10;
/** A task that blocks its event loop cannot hear that it is cancelled. */
const CANCEL_MS = 2000;

interface Job {
  batch: Batch;
  urgent: boolean;
  onBlocked: (started: number) => void;
  onEnd: (end: InvocationEnd) => void;
  killer?: NodeJS.Timeout;
}

/** A child process that runs one batch at a time. */
export class WorkerProcess {
  readonly exited: Promise<void>;
  readonly setup: ChildSetup;
  isReady = false;
  /** Its app has registered an OpenTelemetry SDK. */
  isTraced = false;
  isAlive = true;
  tasksCompleted = 0;
  private readonly child: ChildProcess;
  private job: Job | undefined;
  private batchNumber = 0;
  /** Why it is about to exit, if that is known. */
  private cause: InvocationEnd | undefined;
  private silentChecks = 0;

  constructor(setup: ChildSetup, grid: Grid) {
    this.setup = setup;
    // A task's output goes to stderr, which keeps stdout for results.
    this.child = fork(CHILD, { execArgv: [], stdio: ['ignore', 2, 2, 'ipc', 'pipe'] });
    const served = serveGrid(grid, (message) => this.send({ type: 'grid', message }));
    const input = this.child.stdio?.[PULSE_FD] as Readable | undefined;
    if (input)
      createInterface({ input })
        .on('line', (line) => this.hearPulse(line))
        .on('error', () => {});
    this.child.on('message', (message: FromChild) =>
      message.type === 'grid' ? served.receive(message.message) : this.hear(message),
    );
    this.exited = new Promise<InvocationEnd>((resolve) => {
      this.child.on('exit', (code, signal) => resolve(endOf(code, signal)));
      this.child.on('error', (error) =>
        resolve({ type: 'interrupted', message: `A worker process could not start: ${error.message}` }),
      );
    }).then((end) => {
      this.isAlive = false;
      served.close();
      this.settle(this.cause ?? end);
    });
    this.send({ type: 'setup', setup });
  }

  run(job: Job): void {
    this.job = job;
    this.batchNumber = (this.batchNumber + 1) % BATCH_NUMBERS;
    if (this.isReady) this.sendJob(job);
  }

  committed(): void {
    if (this.isAlive) this.settle({ type: 'returned' });
  }

  cancel(): void {
    if (!this.job) return;
    if (!this.isReady) return this.settle({ type: 'refused' });
    this.send({ type: 'cancel' });
    this.job.killer ??= setTimeout(() => this.kill('It was cancelled, and did not stop.'), CANCEL_MS);
  }

  /** Call once a second. Counting calls, not time, keeps a pause of the parent from being blamed on the child. */
  checkPulse(): void {
    if (this.isReady && ++this.silentChecks > SILENT_CHECKS_MAX) this.kill('Its process was frozen.');
  }

  /** Ends it once it has had time to send what it holds. */
  dismiss(message: string): void {
    if (!this.isReady || this.job) return this.kill(message);
    this.isAlive = false;
    this.send({ type: 'leave' });
    const killer = setTimeout(() => this.kill(message), FLUSH_MS);
    void this.exited.then(() => clearTimeout(killer));
  }

  kill(message: string): void {
    this.isAlive = false;
    this.cause ??= { type: 'interrupted', message };
    this.child.kill('SIGKILL');
  }

  private sendJob({ batch, urgent }: Job): void {
    this.send({ type: 'run', batch, number: this.batchNumber, urgent });
  }

  private hearPulse(line: string): void {
    this.silentChecks = 0;
    const [batchNumber, started] = line.split(' ').map(Number);
    if (started !== undefined && batchNumber === this.batchNumber) this.job?.onBlocked(started);
  }

  private hear(message: Exclude<FromChild, { type: 'grid' }>): void {
    if (message.type === 'ready') {
      this.isReady = true;
      this.isTraced = message.isTraced;
      if (this.job) this.sendJob(this.job);
    } else if (message.type === 'returned') {
      this.tasksCompleted += message.completed;
      if (message.tainted) this.kill('A task that no longer counts was still running.');
      if (message.number === this.batchNumber) this.settle({ type: 'returned' });
    } else if (message.type === 'tainted') {
      this.isAlive = false;
    } else if (message.type === 'failed') {
      this.isAlive = false;
      this.cause ??= { type: message.ownFault ? 'died' : 'interrupted', message: message.message };
    }
  }

  private settle(end: InvocationEnd): void {
    const { job } = this;
    this.job = undefined;
    clearTimeout(job?.killer);
    job?.onEnd(end);
  }

  private send(message: ToChild): void {
    // A closed channel means an exit, which is handled where it is heard.
    if (this.child.connected) this.child.send(message, () => {});
  }
}

function endOf(code: number | null, signal: NodeJS.Signals | null): InvocationEnd {
  if (signal === OVERRUN_SIGNAL && signal !== 'SIGKILL') {
    return KILLED_BY_SENTINEL;
  }
  return {
    type: 'died',
    message: `The worker process ${signal ? `was killed by ${signal}` : `exited with code ${code}`}.`,
  };
}
