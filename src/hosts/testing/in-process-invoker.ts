import type { Batch, InvocationEnd, Invoker, Pace } from '../../core/protocol/batch.ts';
import { messageOf } from '../../core/errors.ts';
import { Invocation, type WorkerSetup } from '../../engine/worker/invocation.ts';

/** Runs batches on this process's event loop, so it cannot kill a task that never yields. */
export class InProcessInvoker implements Invoker {
  readonly pace: Pace = { sliceMs: 100, batchMsMin: 0 };
  private readonly listeners = new Set<() => void>();
  private readonly invocations = new Map<string, Invocation>();
  private readonly setup: WorkerSetup;
  private readonly deliver: (batch: Batch) => Promise<InvocationEnd>;
  private idle: number;

  /** `deliver` stands between the poller and `run`, and decides what becomes of each batch. */
  constructor(setup: WorkerSetup, workers: number, deliver?: (batch: Batch) => Promise<InvocationEnd>) {
    this.setup = setup;
    this.idle = workers;
    this.deliver = deliver ?? ((batch): Promise<InvocationEnd> => this.run(batch));
  }

  free(): number {
    return this.idle;
  }

  onFree(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => void this.listeners.delete(listener);
  }

  async invoke(batch: Batch): Promise<InvocationEnd> {
    this.idle--;
    const { clock } = this.setup.store.environment;
    try {
      // The memory grid answers in microtasks, which would starve every timer, a test's own time limit among them.
      await new Promise<void>((resolve) => clock.after(0, resolve));
      return await this.deliver(batch);
    } catch (error) {
      return { type: 'died', message: messageOf(error) };
    } finally {
      this.idle++;
      clock.after(0, () => this.listeners.forEach((listener) => listener()));
    }
  }

  /** Runs a batch to its last commit. */
  async run(batch: Batch): Promise<InvocationEnd> {
    const invocation = new Invocation(this.setup, batch);
    this.invocations.set(batch.invocation, invocation);
    try {
      await invocation.run();
      return { type: 'returned' };
    } finally {
      this.invocations.delete(batch.invocation);
    }
  }

  cancel(invocation: string): void {
    this.invocations.get(invocation)?.cancel();
  }
}
