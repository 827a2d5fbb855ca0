import type { Clock } from '../../src/core/environment.ts';
import { ORIGIN_MS, type Loop } from './loop.ts';

export type Role = 'node' | 'poller' | 'worker' | 'terminator' | 'client';

/** One process. All that happens in it begins with one of its timers, so holding those back freezes or kills it. */
export class Host implements Clock {
  readonly role: Role;
  readonly name: string;
  isDead = false;
  skewMs = 0;
  private spentMs = 0;
  private thawAt = 0;
  private readonly mourners = new Set<() => void>();
  private readonly loop: Loop;

  constructor(loop: Loop, role: Role, name: string) {
    this.loop = loop;
    this.role = role;
    this.name = name;
  }

  now(): number {
    return this.loop.now() - ORIGIN_MS + this.spentMs;
  }

  /** What the date would be on a clock that is right. */
  get trueDate(): number {
    return this.loop.now();
  }

  date(): number {
    return this.loop.now() + this.spentMs + this.skewMs;
  }

  after(delayMs: number, action: () => void): () => void {
    const fire = (): void => {
      if (this.isDead) return;
      if (this.thawAt > this.loop.now()) cancel = this.loop.after(this.thawAt - this.loop.now(), fire);
      else action();
    };
    let cancel = this.loop.after(delayMs, fire);
    return () => cancel();
  }

  /** Brings in the outcome of something that happens elsewhere. */
  hear<Value>(outcome: Promise<Value>): Promise<Value> {
    return new Promise((resolve, reject) => {
      outcome.then(
        (value) => this.after(1, () => resolve(value)),
        (error: unknown) => this.after(1, () => reject(error)),
      );
    });
  }

  /** Runs a job here. Returns undefined if the process dies first. */
  run<Value>(job: () => Promise<Value>): Promise<Value | undefined> {
    return new Promise((resolve, reject) => {
      const mourn = (): void => resolve(undefined);
      if (this.isDead) return mourn();
      this.mourners.add(mourn);
      this.after(0, () => {
        void job()
          .then(resolve, reject)
          .then(() => this.mourners.delete(mourn));
      });
    });
  }

  /** Lets time pass within a turn, as computing does. */
  spend(durationMs: number): void {
    this.spentMs += durationMs;
  }

  freeze(durationMs: number): void {
    this.thawAt = Math.max(this.thawAt, this.loop.now() + durationMs);
  }

  kill(): void {
    this.isDead = true;
    for (const mourn of this.mourners) mourn();
  }
}
