import type { Clock } from './environment.ts';
import { isDreyError } from './errors.ts';

/** Resolves after `delayMs`, or as soon as `signal` aborts. */
export function sleep(clock: Clock, delayMs: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve();
    const wake = (): void => {
      cancel();
      signal?.removeEventListener('abort', wake);
      resolve();
    };
    const cancel = clock.after(delayMs, wake);
    signal?.addEventListener('abort', wake);
  });
}

/** Waits for a promise, but no longer than `delayMs`. Returns whether it settled. */
export function settlesWithin(clock: Clock, delayMs: number, promise: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve) => {
    const cancel = clock.after(delayMs, () => resolve(false));
    const settled = (): void => {
      cancel();
      resolve(true);
    };
    promise.then(settled, settled);
  });
}

/** Repeats a call that is safe to repeat while the grid is unavailable, and gives up after `outageMsMax`. */
export async function retryOutage<Result>(
  clock: Clock,
  outageMsMax: number,
  call: () => Promise<Result>,
): Promise<Result> {
  const deadline = clock.now() + outageMsMax;
  for (let delayMs = 50; ; delayMs = Math.min(delayMs * 2, 1000)) {
    try {
      return await call();
    } catch (error) {
      if (!isDreyError(error, 'UNAVAILABLE') || clock.now() + delayMs >= deadline) throw error;
    }
    await sleep(clock, delayMs);
  }
}

/** Runs `action` on every item, `width` at a time. */
export async function inParallel<Item>(
  items: Item[],
  width: number,
  action: (item: Item) => Promise<void>,
): Promise<void> {
  let next = 0;
  const lane = async (): Promise<void> => {
    while (next < items.length) await action(items[next++] as Item);
  };
  await Promise.all(Array.from({ length: Math.min(width, items.length) }, lane));
}

const SILENCE_STEPS = 20;

export interface Silence {
  /** Starts the wait again, and makes it `ms` long from now on if that is given. */
  restart(this: void, ms?: number): void;
  stop(this: void): void;
}

/**
 * Calls `onSilence` once `silenceMs` have passed since the last restart. It counts short steps rather than read the time,
 * since an event loop that a task blocks, or a frozen process, could not have heard anything.
 */
export function timeSilence(
  clock: Pick<Clock, 'after'>,
  silenceMs: number,
  onSilence: (error: Error) => void,
): Silence {
  let steps = 0;
  const step = (): void => {
    if (++steps > SILENCE_STEPS) onSilence(new Error(`no answer in ${Math.round(silenceMs) / 1000} s`));
    else cancel = clock.after(silenceMs / SILENCE_STEPS, step);
  };
  let cancel = clock.after(silenceMs / SILENCE_STEPS, step);
  let isStopped = false;
  return {
    restart(ms = silenceMs) {
      steps = 0;
      if (ms === silenceMs || isStopped) return;
      silenceMs = ms;
      cancel();
      cancel = clock.after(silenceMs / SILENCE_STEPS, step);
    },
    stop() {
      isStopped = true;
      cancel();
    },
  };
}
