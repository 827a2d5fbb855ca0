import { DreyError } from '../../../core/errors.ts';
import type { StructureKind } from '../../../grid/grid.ts';
import type { Scope } from '../scope.ts';
import { duration, INT_MAX } from './arguments.ts';
import type { Handle } from './handle.ts';

const PAUSE_MS_MAX = 100;
/** How long a writer that was killed at the wrong moment holds up the others. */
const GUARD_TTL_MS = 15_000;

/** The wait of one blocking call. It ends with its timeout, or by throwing the reason of `signal`. */
export class Wait {
  private readonly scope: Scope;
  private readonly label: string;
  private readonly timeoutMs: number;
  private readonly untilMs: number;
  private readonly signal: AbortSignal | null;
  private pauseMs = 1;

  constructor(handle: Handle<StructureKind>, timeoutMs = Infinity, signal: AbortSignal | null = handle.scope.over) {
    this.scope = handle.scope;
    this.label = handle.label;
    this.timeoutMs = duration(`A timeout on ${handle.label}`, timeoutMs);
    this.untilMs = this.scope.clock.now() + timeoutMs;
    this.signal = signal;
  }

  /** Sleeps, twice as long as last time. False if the time was already up. */
  async backOff(): Promise<boolean> {
    if (this.leftMs() <= 0) return false;
    await this.race(undefined, Math.min(this.pauseMs, this.leftMs()));
    this.pauseMs = Math.min(this.pauseMs * 2, PAUSE_MS_MAX);
    return true;
  }

  /** False if the time is up before the event. */
  until(event: Promise<unknown>): Promise<boolean> {
    return this.race(event, Math.max(0, this.leftMs()));
  }

  timedOut(wanted: string): DreyError {
    return new DreyError('TIMEOUT', `Waited ${this.timeoutMs} ms for ${wanted} in ${this.label}, in vain.`);
  }

  private leftMs(): number {
    return this.untilMs - this.scope.clock.now();
  }

  private race(event: Promise<unknown> | undefined, limitMs: number): Promise<boolean> {
    const { signal } = this;
    let cancel: (() => void) | undefined;
    let abort: () => void;
    return new Promise<boolean>((resolve, reject) => {
      abort = (): void => reject(signal?.reason);
      event?.then(() => resolve(true), reject);
      if (signal?.aborted) return abort();
      signal?.addEventListener('abort', abort);
      if (limitMs <= INT_MAX) cancel = this.scope.clock.after(limitMs, () => resolve(false));
    }).finally(() => {
      cancel?.();
      signal?.removeEventListener('abort', abort);
    });
  }
}

/** Keeps an attempt's writes of several steps in the order of their calls. A write starts by awaiting `earlier`. */
export function inTurn<Result>(
  { scope, structure }: Handle<StructureKind>,
  write: (earlier: Promise<unknown>) => Promise<Result>,
): Promise<Result> {
  const line = scope.local(`line.${structure}`, () => ({ last: Promise.resolve() }));
  const result = write(line.last);
  line.last = Promise.allSettled([line.last, result]).then(() => {});
  return result;
}

/** Repeats a write, in its turn, until it finds room. False if the time is up first. */
export function writeWhenRoom(
  handle: Handle<StructureKind>,
  timeoutMs: number | undefined,
  write: () => Promise<boolean>,
): Promise<boolean> {
  const wait = new Wait(handle, timeoutMs);
  const blocked = handle.scope.local(`blocked.${handle.structure}`, () => ({ count: 0 }));
  return inTurn(handle, async (earlier) => {
    // Only a write that waits for room counts against the timeout of those behind it.
    const turn = new Wait(handle, timeoutMs, null);
    if (!(await turn.until(earlier))) {
      while (!(await new Wait(handle, PAUSE_MS_MAX, null).until(earlier))) if (blocked.count > 0) return false;
    }
    if (await write()) return true;
    blocked.count++;
    try {
      while (await wait.backOff()) if (await write()) return true;
      return false;
    } finally {
      blocked.count--;
    }
  });
}

/** Makes a check for room and the write that follows one step, among all workers. */
export async function guarded<Result>(handle: Handle<StructureKind>, write: () => Promise<Result>): Promise<Result> {
  const guard = await handle.side('guard');
  const token = handle.scope.newId();
  // A write that its task did not await still has to land, so this wait outlasts the attempt.
  const wait = new Wait(handle, Infinity, null);
  while (((await guard.putIfAbsent('writer', token, GUARD_TTL_MS)) ?? token) !== token) await wait.backOff();
  try {
    return await write();
  } finally {
    await guard.removeIfSame('writer', token);
  }
}
