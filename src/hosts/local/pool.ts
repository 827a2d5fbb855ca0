import type { Batch, InvocationEnd, Invoker, Pace } from '../../core/protocol/batch.ts';
import type { Grid } from '../../grid/grid.ts';
import type { AppFile } from '../../platform/app/catalog.ts';
import type { ChildSetup } from './protocol.ts';
import { WorkerProcess } from './worker-process.ts';

const SHUT_DOWN = 'Its worker was shut down.';

/** Runs batches in child processes, which can be killed, and can die, without harm to anything else. */
export class Pool implements Invoker {
  readonly pace: Pace = { sliceMs: 25, batchMsMin: 0.3 };
  readonly size: number;
  isDraining = false;
  private readonly all = new Set<WorkerProcess>();
  private idle: WorkerProcess[] = [];
  private readonly busy = new Map<string, { worker: WorkerProcess; ended: Promise<InvocationEnd> }>();
  private readonly listeners = new Set<() => void>();
  private readonly pulses: NodeJS.Timeout;
  private completedByGone = 0;
  private setup: ChildSetup;
  private readonly grid: Grid;
  private readonly killAll = (): void => this.all.forEach((worker) => worker.kill(SHUT_DOWN));

  constructor(size: number, setup: ChildSetup, grid: Grid) {
    this.size = size;
    this.setup = setup;
    this.grid = grid;
    this.idle = Array.from({ length: size }, () => this.spawn());
    this.pulses = setInterval(() => this.all.forEach((worker) => worker.checkPulse()), 1000);
    process.on('exit', this.killAll);
  }

  get invocations(): string[] {
    return [...this.busy.keys()];
  }

  get tasksCompleted(): number {
    return [...this.all].reduce((sum, worker) => sum + worker.tasksCompleted, this.completedByGone);
  }

  free(): number {
    return this.isDraining ? 0 : this.size - this.busy.size;
  }

  onFree(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  /** `urgent` is for a batch from a poller elsewhere, of which `committed` will not be called. */
  invoke(batch: Batch, onBlocked: (started: number) => void, urgent: boolean = false): Promise<InvocationEnd> {
    if (this.free() === 0) return Promise.resolve({ type: 'refused' });
    const worker = this.take();
    const ended = new Promise<InvocationEnd>((resolve) => {
      const onEnd = (end: InvocationEnd): void => {
        this.busy.delete(batch.invocation);
        if (worker.setup === this.setup) this.idle.push(worker);
        else worker.dismiss(SHUT_DOWN);
        resolve(end);
      };
      worker.run({ batch, urgent, onBlocked, onEnd });
    });
    this.busy.set(batch.invocation, { worker, ended });
    void ended.then(() => this.listeners.forEach((listener) => listener()));
    return ended;
  }

  committed(invocation: string): void {
    this.busy.get(invocation)?.worker.committed();
  }

  cancel(invocation: string): void {
    this.busy.get(invocation)?.worker.cancel();
  }

  /** Batches under way finish on the old app, and all later ones run on this one. */
  reload(app: AppFile): void {
    if (this.isDraining) return;
    this.setup = { ...this.setup, app };
    for (const worker of this.idle) worker.dismiss(SHUT_DOWN);
    this.idle = this.idle.map(() => this.spawn());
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

  /** The one used last has the warmest code. A dead one is replaced only when needed, which bounds a crash loop. */
  private take(): WorkerProcess {
    this.idle = this.idle.filter((worker) => worker.isAlive);
    const at = Math.max(
      0,
      this.idle.findLastIndex((worker) => worker.isReady),
    );
    return this.idle.splice(at, 1)[0] ?? this.spawn();
  }

  private spawn(): WorkerProcess {
    const worker = new WorkerProcess(this.setup, this.grid);
    this.all.add(worker);
    void worker.exited.then(() => {
      this.all.delete(worker);
      this.completedByGone += worker.tasksCompleted;
    });
    return worker;
  }
}
