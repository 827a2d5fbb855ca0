import type { Clock } from '../../src/core/environment.ts';
import { Heap } from '../../src/core/heap.ts';

interface Timer {
  at: number;
  order: number;
  action: (() => void) | undefined;
}

export const ORIGIN_MS = 1_700_000_000_000;
const RESOLVED = Promise.resolve();

const precedes = (a: Timer, b: Timer): boolean => a.at < b.at || (a.at === b.at && a.order < b.order);

/** A clock that leaps from each timer to the next. */
export class Loop implements Clock {
  /** How many timers have fired. */
  steps = 0;
  private time = ORIGIN_MS;
  private timers = 0;
  private readonly heap = new Heap(precedes);
  private failure: { error: unknown } | undefined;

  now(): number {
    return this.time;
  }

  date(): number {
    return this.time;
  }

  after(delayMs: number, action: () => void): () => void {
    // A smaller step would be lost in rounding, and its caller would find that no time had passed.
    const timer: Timer = { at: this.time + (delayMs > 0 ? Math.max(delayMs, 0.001) : 0), order: this.timers++, action };
    this.heap.push(timer);
    return () => void (timer.action = undefined);
  }

  /** Makes `run` reject, from anywhere. */
  fail(error: unknown): void {
    this.failure ??= { error };
  }

  /** Fires timers until `work` settles. */
  run(work: Promise<unknown>, stepsMax: number = Infinity): Promise<void> {
    let done = false;
    work.then(
      () => (done = true),
      (error: unknown) => this.fail(error),
    );
    return new Promise((resolve, reject) => {
      // A tick that a microtask asks for comes once all promises are at rest, and far sooner than an immediate.
      const later = (): void => process.nextTick(step);
      const step = (): void => {
        if (this.failure) return reject(this.failure.error);
        if (done) return resolve();
        try {
          if (++this.steps > stepsMax) throw new Error(`It was still busy after ${stepsMax} steps.`);
          this.next()();
        } catch (error) {
          this.fail(error);
        }
        void RESOLVED.then(later);
      };
      void RESOLVED.then(later);
    });
  }

  private next(): () => void {
    for (;;) {
      const first = this.heap.pop();
      if (!first) throw new Error('Everything is waiting, and no timer is left.');
      if (!first.action) continue;
      this.time = first.at;
      return first.action;
    }
  }
}
