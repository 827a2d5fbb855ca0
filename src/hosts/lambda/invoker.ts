import { KILLED_BY_SENTINEL, type Batch, type InvocationEnd, type Obstacle } from '../../core/protocol/batch.ts';
import { FORMAT } from '../../core/protocol/format.ts';
import type { Clock, Logger } from '../../core/environment.ts';
import type { Launcher } from '../../engine/poller/roster.ts';
import { createLogger } from '../../platform/host/logger.ts';
import type { Functions, Reply } from './functions.ts';
import { readInvokeError } from './invoke-errors.ts';
import { LAMBDA_PACE } from './pace.ts';
import { Refusals } from './refusals.ts';
import type { WorkerReply } from './worker.ts';

const PAUSE_MS = 100;
const PAUSE_MS_MAX = 5000;
/** After a throttle the window opens again by this share of itself, at most this often. */
const GROWTH = 0.25;
const GROWTH_MS = 1000;
/** Each request costs the poller a handshake. During a longer run of them, workers would be paid to wait for their next batch. */
const UNSENT_MAX = 16;

/** Starts workers as synchronous invocations of the worker function, and backs off when Lambda refuses them. */
export class LambdaInvoker implements Launcher {
  readonly pace = LAMBDA_PACE;
  readonly size: number;
  readonly refusals: Refusals;
  private window: number;
  private grownAt = 0;
  private pausedUntil = 0;
  private pauseMs = PAUSE_MS;
  private readonly listeners = new Set<() => void>();
  private readonly requests = new Set<AbortController>();
  private readonly unsent = new Set<AbortController>();
  private readonly functions: Pick<Functions, 'invoke'>;
  private readonly name: string;
  private readonly clock: Clock;

  constructor(
    functions: Pick<Functions, 'invoke'>,
    name: string,
    size: number,
    clock: Clock,
    log: Logger = createLogger(),
  ) {
    this.functions = functions;
    this.name = name;
    this.size = size;
    this.window = size;
    this.clock = clock;
    this.refusals = new Refusals(clock, log);
  }

  free(): number {
    const now = this.clock.now();
    if (now < this.pausedUntil) return 0;
    if (this.window < this.size && now - this.grownAt >= GROWTH_MS) {
      this.window = Math.min(this.size, Math.ceil(this.window * (1 + GROWTH)));
      this.grownAt = now;
    }
    return Math.max(0, Math.min(this.window - this.requests.size, UNSENT_MAX - this.unsent.size));
  }

  onFree(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  async launch(batch: Batch, drop?: AbortSignal, onSent?: () => void): Promise<InvocationEnd> {
    const request = new AbortController();
    drop?.addEventListener('abort', () => request.abort());
    this.requests.add(request);
    this.unsent.add(request);
    const sent = (): void => {
      this.unsent.delete(request);
      onSent?.();
      this.freed();
    };
    const end = await this.functions.invoke(this.name, { drey: FORMAT, ...batch }, request.signal, sent).then(
      (reply) => this.read(reply),
      (error: unknown) => this.readError(error, request.signal),
    );
    this.requests.delete(request);
    this.unsent.delete(request);
    if (end.type === 'refused') this.slowDown();
    else if (end.type === 'returned' || drop?.aborted) this.pauseMs = PAUSE_MS;
    this.freed();
    return end;
  }

  committed(): void {
    this.refusals.clear();
  }

  obstacle(): Obstacle | undefined {
    return this.refusals.obstacle();
  }

  /** Stops waiting for replies. The invocations run on, and commit by themselves. */
  abandon(): void {
    for (const request of this.requests) request.abort();
  }

  private freed(): void {
    for (const listener of this.listeners) listener();
  }

  private slowDown(): void {
    const now = this.clock.now();
    this.window = Math.max(1, Math.min(this.window, this.requests.size));
    this.grownAt = now;
    if (now < this.pausedUntil) return;
    this.pausedUntil = now + this.pauseMs;
    this.pauseMs = Math.min(this.pauseMs * 2, PAUSE_MS_MAX);
  }

  private readError(thrown: unknown, signal: AbortSignal): InvocationEnd {
    const error = readInvokeError(thrown);
    const { meaning, message } = error;
    if (meaning === 'batch') return { type: 'died', message };
    if (!signal.aborted) this.refusals.note(error);
    return meaning === 'unknown' ? { type: 'unknown', message } : { type: 'refused' };
  }

  private read({ failed, payload }: Reply): InvocationEnd {
    this.refusals.clear();
    if (failed) return endOfFailure(payload as { errorType?: string; errorMessage?: string } | null);
    const { last, unreachable } = (payload ?? {}) as WorkerReply;
    return unreachable === undefined ? { type: 'returned', last } : { type: 'interrupted', message: unreachable };
  }
}

function endOfFailure(failure: { errorType?: string; errorMessage?: string } | null): InvocationEnd {
  const { errorType = 'Error', errorMessage = 'It gave no reason.' } = failure ?? {};
  if (errorMessage.includes('signal: alarm clock')) {
    return KILLED_BY_SENTINEL;
  }
  if (errorType === 'Sandbox.Timedout' || errorMessage.includes('Task timed out')) {
    return { type: 'overran', message: `The task ran past the worker function's timeout. ${errorMessage}` };
  }
  return { type: 'died', message: `The worker function failed with ${errorType}: ${errorMessage}`.slice(0, 2000) };
}
