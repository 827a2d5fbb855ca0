import { DreyError } from '../../core/errors.ts';
import type { Scope } from './scope.ts';

export function checkMs(value: unknown, subject: string): number {
  if (typeof value === 'number' && value >= 0) return value;
  const given = typeof value === 'number' ? value : `a value of type ${typeof value}`;
  throw new DreyError('INVALID_ARGUMENT', `${subject} must be a number of milliseconds, 0 or more, not ${given}.`);
}

/** Starts a timeout that several waits share. The function returns how much of it is left. */
export function countdown(scope: Scope, timeoutMs: number): () => number {
  const deadline = scope.clock.now() + checkMs(timeoutMs, 'A timeout');
  return () => Math.max(0, deadline - scope.clock.now());
}

export function timedOut(what: string, timeoutMs: number): DreyError {
  return new DreyError('TIMEOUT', `Waited ${timeoutMs} ms for ${what} in vain. Allow more time, or hold it for less.`);
}

/** Returns whether the promise resolved in time, and rejects as soon as the attempt is over. */
export async function waitFor({ over, clock }: Scope, promise: Promise<unknown>, timeoutMs: number): Promise<boolean> {
  over.throwIfAborted();
  let cancel: (() => void) | undefined;
  let interrupt!: () => void;
  try {
    return await new Promise<boolean>((resolve, reject) => {
      over.addEventListener('abort', (interrupt = (): void => reject(over.reason)));
      if (timeoutMs !== Infinity) cancel = clock.after(timeoutMs, () => resolve(false));
      promise.then(() => resolve(true), reject);
    });
  } finally {
    cancel?.();
    over.removeEventListener('abort', interrupt);
  }
}

/** Queues at a lock, a semaphore or a latch. Returns false if the time runs out. */
export async function waitInQueue(
  scope: Scope,
  structure: string,
  permits: number,
  timeoutMs: number,
): Promise<boolean> {
  const answer =
    checkMs(timeoutMs, 'A timeout') === 0
      ? scope.claim(structure, 'tryAcquire', permits)
      : scope.claim(structure, 'acquire', permits, timeoutMs);
  return (await answer) === true;
}

/** Lets the concurrent calls of one attempt through one at a time, in their order. */
export class Mutex {
  private last: Promise<void> = Promise.resolve();

  /** Returns the function that ends the turn, or undefined if the time runs out. */
  async enter(scope: Scope, timeoutMs: number): Promise<(() => void) | undefined> {
    const before = this.last;
    let leave!: () => void;
    const turn = new Promise<void>((resolve) => (leave = resolve));
    this.last = before.then(() => turn);
    if (await scope.track(() => waitFor(scope, before, timeoutMs))) return leave;
    leave();
    return undefined;
  }
}
