import type { Environment } from './environment.ts';
import { messageOf } from './errors.ts';
import { THRESHOLDS } from './thresholds.ts';
import { sleep } from './timing.ts';

const WARNING_MS = 10_000;

/** Starts a job that runs now, and again each `periodMs` after it ends. */
export function repeat(
  name: string,
  environment: Environment,
  signal: AbortSignal,
  periodMs: number,
  job: () => Promise<unknown>,
): BackgroundJob {
  const repeating: BackgroundJob = new BackgroundJob(name, environment, signal, async () => {
    await job();
    await sleep(environment.clock, periodMs, signal);
    repeating.request();
  });
  repeating.request();
  return repeating;
}

/** A background job that runs one at a time. Requests made meanwhile become one more run, and a failure is retried. */
export class BackgroundJob {
  private wanted = false;
  private running: Promise<void> | undefined;
  private warnedAt = -Infinity;
  private readonly name: string;
  private readonly environment: Environment;
  private readonly signal: AbortSignal;
  private readonly job: () => Promise<unknown>;

  constructor(name: string, environment: Environment, signal: AbortSignal, job: () => Promise<unknown>) {
    this.name = name;
    this.environment = environment;
    this.signal = signal;
    this.job = job;
  }

  request(): void {
    this.wanted = true;
    if (!this.signal.aborted) this.running ??= this.work();
  }

  /** Resolves when no run is under way. */
  async settled(): Promise<void> {
    await this.running;
  }

  private async work(): Promise<void> {
    const { clock, log } = this.environment;
    // Lets the requests of one turn gather, and `running` be set before the job can ask again.
    await Promise.resolve();
    for (let retryMs = THRESHOLDS.jobRetryMs; this.wanted && !this.signal.aborted;) {
      this.wanted = false;
      try {
        await this.job();
        retryMs = THRESHOLDS.jobRetryMs;
      } catch (error) {
        this.wanted = true;
        if (!this.signal.aborted && clock.now() - this.warnedAt > WARNING_MS) {
          this.warnedAt = clock.now();
          log.warn(`${this.name} failed, and will be tried again`, { cause: messageOf(error) });
        }
        await sleep(clock, retryMs, this.signal);
        retryMs = Math.min(retryMs * 2, THRESHOLDS.jobRetryMsMax);
      }
    }
    this.running = undefined;
  }
}
