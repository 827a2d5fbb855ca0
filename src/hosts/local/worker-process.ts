import { fork, type ChildProcess } from 'node:child_process';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { DreyError } from '../../core/errors.ts';
import { KILLED_BY_SENTINEL, type Batch, type InvocationEnd } from '../../core/protocol/batch.ts';
import type { Question, Reply } from '../../engine/service/start-validator.ts';
import type { Grid } from '../../grid/grid.ts';
import { serveGrid } from '../../grid/remote/serve-grid.ts';
import { findEntry } from '../../platform/app/resolve.ts';
import { BATCH_NUMBERS, HAS_PROCESS_GROUPS, OVERRUN_SIGNAL } from '../../platform/host/sentinel.ts';
import { FLUSH_MS } from '../../platform/observability/otel.ts';
import { AppVersion } from './app-version.ts';
import { PULSE_FD, type AppDescription, type Connection, type FromChild, type ToChild } from './protocol.ts';

// Through dist/, so that it is the built file even when this one runs from src/.
const CHILD = fileURLToPath(new URL('../../../dist/hosts/local/child.js', import.meta.url));
/** Seconds without a pulse, after which a process is taken for frozen. */
const SILENT_CHECKS_MAX = 10;
/** A task that blocks its event loop cannot hear that it is cancelled. */
const CANCEL_MS = 2000;
/** Node's flags that say what this one process is to do. A worker gets all the others. */
const PARENT_FLAG =
  /^(-[epic]|-pe|--(eval|print|check|interactive|input[-_]type|inspect|debug|watch|test|run|experimental[-_]test)([-_=].*)?)$/s;

type End = InvocationEnd & { message: string };

interface Job {
  batch: Batch;
  urgent: boolean;
  onBlocked: (started: number) => void;
  onEnd: (end: InvocationEnd) => void;
  killer?: NodeJS.Timeout;
}

/** Loads an app in a process of its own, with these variables added, only to learn what it defines. */
export async function describeApp(path: string, env?: NodeJS.ProcessEnv): Promise<AppDescription> {
  findEntry(path);
  const worker = new WorkerProcess(new AppVersion(path), undefined, env);
  return worker.loaded.finally(() => worker.kill('It is no longer needed.'));
}

/** A child process that loads an app, and then runs one batch at a time. It leads a process group, which ends with it. */
export class WorkerProcess {
  readonly app: AppVersion;
  /** Rejects with INVALID_APP if the process ends first. */
  readonly loaded: Promise<AppDescription>;
  readonly exited: Promise<End>;
  readonly startedAt = performance.now();
  state: 'loading' | 'loaded' | 'connected' = 'loading';
  /** Its app has registered an OpenTelemetry SDK. */
  isTraced = false;
  isAlive = true;
  tasksCompleted = 0;
  private readonly child: ChildProcess;
  private readonly onChange: () => void;
  private readonly questions = new Map<number, (reply: Reply | undefined) => void>();
  private onLoaded!: (description: AppDescription) => void;
  private served: ReturnType<typeof serveGrid> | undefined;
  private job: Job | undefined;
  private batchNumber = 0;
  private questionNumber = 0;
  /** Why it is about to exit, if that is known. */
  private cause: End | undefined;
  private silentChecks = 0;

  /** `onChange` hears whenever it may have become idle. */
  constructor(app: AppVersion, onChange: () => void = (): void => {}, env?: NodeJS.ProcessEnv) {
    this.app = app;
    this.onChange = onChange;
    this.child = fork(CHILD, {
      execArgv: workerFlags(process.execArgv),
      env: { ...process.env, ...env },
      detached: HAS_PROCESS_GROUPS,
      // A task's output goes to stderr, which keeps stdout for results.
      stdio: ['ignore', 2, 2, 'ipc', 'pipe'],
    });
    const input = this.child.stdio?.[PULSE_FD] as Readable | undefined;
    if (input)
      createInterface({ input })
        .on('line', (line) => this.hearPulse(line))
        .on('error', () => {});
    this.child.on('message', (message: FromChild) => this.hear(message));
    this.exited = new Promise<End>((resolve) => {
      // A turn later, since its last message can come just after its exit.
      this.child.on(
        'exit',
        (code, signal) => (this.killGroup(), (this.isAlive = false), setImmediate(resolve, endOf(code, signal))),
      );
      this.child.on('error', (error) =>
        resolve({ type: 'interrupted', message: `A worker process could not start: ${error.message}` }),
      );
    }).then((end) => {
      this.isAlive = false;
      this.served?.close();
      for (const answer of this.questions.values()) answer(undefined);
      this.settle(this.cause ?? end);
      return this.cause ?? end;
    });
    this.loaded = new Promise((resolve, reject) => {
      this.onLoaded = resolve;
      void this.exited.then(({ message }) =>
        reject(
          new DreyError('INVALID_APP', this.cause ? message : `The app ${app.label} cannot be loaded. ${message}`),
        ),
      );
    });
    this.loaded.catch(() => {});
    const { label, compiled: known, logLevel } = app;
    this.send({ type: 'load', path: app.path, label, known, logLevel });
  }

  get isIdle(): boolean {
    return this.isAlive && this.state !== 'loading' && !this.job && this.questions.size === 0;
  }

  /** Resolves to undefined if the process ends first. */
  async ask(question: Question): Promise<Reply | undefined> {
    const number = this.questionNumber++;
    const reply = new Promise<Reply | undefined>((resolve) => this.questions.set(number, resolve));
    if (this.state === 'loading') await this.loaded;
    this.send({ type: 'ask', number, question });
    return reply;
  }

  /** `grid` serves a child that has no cluster. */
  connect(connection: Connection, grid: Grid): void {
    this.served = serveGrid(grid, (message) => this.send({ type: 'grid', message }));
    this.loaded.then(
      () => this.send({ type: 'connect', connection }),
      () => {},
    );
  }

  run(job: Job): void {
    this.job = job;
    this.batchNumber = (this.batchNumber + 1) % BATCH_NUMBERS;
    this.send({ type: 'run', batch: job.batch, number: this.batchNumber, urgent: job.urgent });
  }

  committed(): void {
    if (this.isAlive) this.settle({ type: 'returned' });
  }

  cancel(): void {
    if (!this.job) return;
    this.send({ type: 'cancel' });
    this.job.killer ??= setTimeout(() => this.kill('It was cancelled, and did not stop.'), CANCEL_MS);
  }

  /** Call once a second. Counting calls, not time, keeps a pause of the parent from being blamed on the child. */
  checkPulse(): void {
    if (this.state !== 'loading' && ++this.silentChecks > SILENT_CHECKS_MAX) this.kill('Its process was frozen.');
  }

  /** Ends it once it has had time to send what it holds. */
  dismiss(message: string): void {
    if (this.state !== 'connected' || this.job) return this.kill(message);
    this.isAlive = false;
    this.send({ type: 'leave' });
    const killer = setTimeout(() => this.kill(message), FLUSH_MS);
    void this.exited.then(() => clearTimeout(killer));
  }

  kill(message: string): void {
    this.isAlive = false;
    this.cause ??= { type: 'interrupted', message };
    if (this.child.exitCode === null && this.child.signalCode === null) this.killGroup();
  }

  private killGroup(): void {
    try {
      if (HAS_PROCESS_GROUPS && this.child.pid !== undefined) process.kill(-this.child.pid, 'SIGKILL');
      else this.child.kill('SIGKILL');
    } catch {
      // None of them is left.
    }
  }

  private hearPulse(line: string): void {
    this.silentChecks = 0;
    const [batchNumber, started] = line.split(' ').map(Number);
    if (started !== undefined && batchNumber === this.batchNumber) this.job?.onBlocked(started);
  }

  private hear(message: FromChild): void {
    switch (message.type) {
      case 'grid':
        return this.served?.receive(message.message);
      case 'file':
        return this.app.add(message.file);
      case 'loaded':
        this.state = 'loaded';
        this.isTraced = message.isTraced;
        this.app.description ??= message.description;
        this.app.loadMs ??= performance.now() - this.startedAt;
        return this.onLoaded(message.description);
      case 'reply':
        this.questions.get(message.number)!(message.reply);
        this.questions.delete(message.number);
        return this.onChange();
      case 'connected':
        this.state = 'connected';
        return this.onChange();
      case 'returned':
        this.tasksCompleted += message.completed;
        if (message.tainted) this.kill('A task that no longer counts was still running.');
        if (message.number === this.batchNumber) this.settle({ type: 'returned' });
        return;
      case 'failed':
        this.cause ??= { type: message.ownFault ? 'died' : 'interrupted', message: message.message };
        this.isAlive = false;
        return;
      case 'tainted':
        this.isAlive = false;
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

export function workerFlags(flags: string[]): string[] {
  let keeps = true;
  // A word that is not a flag is the value of the flag before it.
  return flags.filter((word) => (word.startsWith('-') ? (keeps = !PARENT_FLAG.test(word)) : keeps));
}

function endOf(code: number | null, signal: NodeJS.Signals | null): End {
  if (signal === OVERRUN_SIGNAL && signal !== 'SIGKILL') return KILLED_BY_SENTINEL as End;
  const how = signal ? `was killed by ${signal}` : `exited with code ${code}`;
  const why =
    signal === 'SIGABRT' || signal === 'SIGTRAP' || code === 134
      ? ' It has most likely run out of memory: see its output. Give Node a larger --max-old-space-size, which workers inherit.'
      : signal === 'SIGKILL'
        ? ' If no one did that, the machine or its container ran out of memory.'
        : '';
  return { type: 'died', message: `The worker process ${how}.${why}` };
}
