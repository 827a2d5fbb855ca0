import type { Batch, InvocationEnd, Invoker, Pace } from '../../src/core/protocol/batch.ts';
import type { Launcher } from '../../src/engine/poller/roster.ts';
import type { Host } from './host.ts';

const THROTTLED_MS = 100;

export type Deliver = (batch: Batch, onBlocked?: (started: number) => void) => Promise<InvocationEnd>;

export interface InvokerSetup {
  size: number;
  pace: Pace;
  /** Takes a batch to a worker: a fleet's `run`, or something less dependable. */
  deliver: Deliver;
  /** Lambda has none, and without it nothing is heard of a blocked worker either. */
  cancel?: (invocation: string) => void;
}

/** One poller process's way to the workers, which outlive it. */
export class FakeInvoker implements Invoker, Launcher {
  readonly pace: Pace;
  private working = 0;
  private pausedUntil = 0;
  private readonly listeners = new Set<() => void>();
  private readonly host: Host;
  private readonly setup: InvokerSetup;

  constructor(host: Host, setup: InvokerSetup) {
    this.host = host;
    this.setup = setup;
    this.pace = setup.pace;
  }

  free(): number {
    return this.host.isDead || this.host.now() < this.pausedUntil ? 0 : this.setup.size - this.working;
  }

  onFree(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => void this.listeners.delete(listener);
  }

  launch(batch: Batch, drop: AbortSignal, onSent: () => void): Promise<InvocationEnd> {
    this.host.after(0, onSent);
    return this.request(batch, () => {}, drop);
  }

  invoke(batch: Batch, onBlocked: (started: number) => void): Promise<InvocationEnd> {
    return this.request(batch, onBlocked);
  }

  private async request(
    batch: Batch,
    onBlocked: (started: number) => void,
    drop?: AbortSignal,
  ): Promise<InvocationEnd> {
    this.working++;
    const { host, setup } = this;
    const relay = (started: number): void => void host.after(1, () => onBlocked(started));
    const end = await new Promise<InvocationEnd>((resolve) => {
      drop?.addEventListener('abort', () => resolve({ type: 'unknown', message: 'The request was dropped.' }));
      void host.hear(setup.deliver(JSON.parse(JSON.stringify(batch)) as Batch, setup.cancel && relay)).then(resolve);
    });
    this.working--;
    if (end.type === 'refused') this.pausedUntil = this.host.now() + THROTTLED_MS;
    for (const listener of this.listeners) listener();
    return end;
  }

  cancel(invocation: string): void {
    this.setup.cancel?.(invocation);
  }
}
