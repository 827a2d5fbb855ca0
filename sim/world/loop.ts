import type { Clock } from '../../src/core/environment.ts';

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
  private readonly heap: Timer[] = [];
  private failure: { error: unknown } | undefined;

  now(): number {
    return this.time;
  }

  date(): number {
    return this.time;
  }

  after(delayMs: number, action: () => void): () => void {
    const timer: Timer = { at: this.time + Math.max(0, delayMs), order: this.timers++, action };
    const { heap } = this;
    let place = heap.length;
    for (let up = (place - 1) >> 1; place > 0 && precedes(timer, heap[up]!); place = up, up = (up - 1) >> 1) {
      heap[place] = heap[up]!;
    }
    heap[place] = timer;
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
    const { heap } = this;
    for (;;) {
      const first = heap[0];
      if (!first) throw new Error('Everything is waiting, and no timer is left.');
      const last = heap.pop()!;
      let place = 0;
      for (let down = 1; down < heap.length; place = down, down = 2 * down + 1) {
        if (down + 1 < heap.length && precedes(heap[down + 1]!, heap[down]!)) down++;
        if (!precedes(heap[down]!, last)) break;
        heap[place] = heap[down]!;
      }
      if (heap.length > 0) heap[place] = last;
      if (!first.action) continue;
      this.time = first.at;
      return first.action;
    }
  }
}
