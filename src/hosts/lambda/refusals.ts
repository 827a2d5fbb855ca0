import type { Clock, Logger } from '../../core/environment.ts';
import type { Obstacle } from '../../core/protocol/batch.ts';
import type { InvokeError } from './invoke-errors.ts';

/** A short throttle is routine, and no news to an algorithm's owner. */
const QUIET_MS = 1000;
/** Longer than the pause between tries. With no refusal for this long, the last try has started. */
const STALE_MS = 15_000;
/** Longer than any invocation, so workers that merely fill the concurrency have ended by then. */
export const PASSING_MS_MAX = 20 * 60_000;
/** A new role or function takes some seconds to be known everywhere. */
export const LASTING_MS_MAX = 15_000;
const LOG_GAP_MS = 30_000;

/** Follows how long Lambda has started no worker, logs why, and says when to give up. */
export class Refusals {
  /** When the first refusal since a worker last ran came. A poller passes it on to its successor. */
  since: number | undefined;
  private last: (InvokeError & { at: number }) | undefined;
  private lastingSince: number | undefined;
  private loggedAt = -Infinity;
  private readonly clock: Clock;
  private readonly log: Logger;

  constructor(clock: Clock, log: Logger) {
    this.clock = clock;
    this.log = log;
  }

  note(error: InvokeError): void {
    const at = this.clock.date();
    this.since ??= at;
    this.lastingSince = error.meaning === 'lasting' ? (this.lastingSince ?? at) : undefined;
    this.last = { ...error, at };
    if (at - this.loggedAt < LOG_GAP_MS) return;
    this.loggedAt = at;
    this.log.warn('Lambda did not start a worker', { cause: error.message });
  }

  clear(): void {
    this.since = this.lastingSince = this.last = undefined;
  }

  obstacle(): Obstacle | undefined {
    const { since, last, lastingSince = Infinity } = this;
    if (since === undefined || !last) return undefined;
    if (last.at - since < QUIET_MS || this.clock.date() - last.at > STALE_MS) return undefined;
    const isFinal = last.at - since >= PASSING_MS_MAX || last.at - lastingSince >= LASTING_MS_MAX;
    return { message: last.message, isFinal };
  }
}
