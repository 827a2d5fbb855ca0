import { createHistogram } from 'node:perf_hooks';
import type { Logger } from '../../core/environment.ts';
import type { RunnerPlan } from './plan.ts';

const FAULTS_MAX = 5;

export interface RunnerReport {
  runner: RunnerPlan['runner'];
  /** How many entries were read back as they were written. */
  entries: number;
  entriesPerSecond: number;
  latencyMs: { p50: number; p95: number; p99: number; max: number };
  errors: number;
  /** The first errors, and every missed threshold. */
  faults: string[];
}

/** What one runner has done. Its time runs from the start of its first call to the end of its last. */
export class Meter {
  entries = 0;
  private errors = 0;
  private readonly faults: string[] = [];
  private readonly latenciesUs = createHistogram();
  private firstMs: number | undefined;
  private elapsedMs = 0;
  private readonly plan: RunnerPlan;
  private readonly log: Logger;

  constructor(plan: RunnerPlan, log: Logger) {
    this.plan = plan;
    this.log = log;
  }

  async time<Result>(call: () => Promise<Result>): Promise<Result> {
    const startMs = performance.now();
    this.firstMs ??= startMs;
    const answer = await call();
    this.latenciesUs.record(Math.max(1, Math.round((performance.now() - startMs) * 1000)));
    this.elapsedMs = performance.now() - this.firstMs;
    return answer;
  }

  fail(cause: string, errors: number = 1): void {
    this.errors += errors;
    if (this.faults.length < FAULTS_MAX) this.faults.push(`${this.plan.runner}: ${cause}`);
    this.log.error('A runner met an error', { runner: this.plan.runner, cause, errors });
  }

  report(): RunnerReport {
    const { runner, thresholds } = this.plan;
    const { entriesPerSecondMin = 0, p99MsMax = Infinity } = thresholds;
    const at = (percent: number): number => this.latenciesUs.percentile(percent) / 1000;
    const latencyMs = { p50: at(50), p95: at(95), p99: at(99), max: at(100) };
    const entriesPerSecond = this.elapsedMs > 0 ? Math.round((this.entries / this.elapsedMs) * 100_000) / 100 : 0;
    const faults = [...this.faults];
    if (entriesPerSecond < entriesPerSecondMin) {
      faults.push(`${runner}: ${entriesPerSecond} entries a second miss entriesPerSecondMin, ${entriesPerSecondMin}.`);
    }
    if (latencyMs.p99 > p99MsMax) faults.push(`${runner}: a p99 of ${latencyMs.p99} ms misses p99MsMax, ${p99MsMax}.`);
    return { runner, entries: this.entries, entriesPerSecond, latencyMs, errors: this.errors, faults };
  }
}
