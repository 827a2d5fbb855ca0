import type { RateLimit } from '../protocol/kinds.ts';
import type { RateWindow, Starts } from '../protocol/messages.ts';

interface Window {
  /** Attempts that have been dispatched, and are not yet known to have started. */
  reserved: number;
  /** Attempts that have started, oldest first, each with the time at which it stops counting. */
  started: { until: number; count: number }[];
  /** The sum of their counts. */
  count: number;
}

/**
 * A sliding window for each task name. An attempt counts from its dispatch until `perMs` after the log shows that it has
 * started. So the limit holds however long a worker takes to start, and no two clocks have to agree.
 */
export class RateLimiter {
  private readonly windows = new Map<string, Window>();

  /** How many more attempts may be dispatched now. */
  free(name: string, { limit }: RateLimit, now: number): number {
    const window = this.windowOf(name, now);
    return limit - window.reserved - window.count;
  }

  /** When `free` next grows by itself. */
  growsAt(name: string): number {
    return this.windows.get(name)?.started[0]?.until ?? Infinity;
  }

  /** A negative count gives a reservation back. */
  reserve(name: string, count: number): void {
    this.windowOf(name, -Infinity).reserved += count;
  }

  started({ name, count, perMs }: Starts, now: number): void {
    const window = this.windowOf(name, now);
    // Rounded up, so that a window never has more than about a thousand entries.
    const stepMs = perMs / 1000;
    const until = Math.ceil((now + perMs) / stepMs) * stepMs;
    const last = window.started.at(-1);
    if (last && last.until >= until) last.count += count;
    else window.started.push({ until, count });
    window.count += count;
  }

  /** `offsetMs` turns the monotonic time into a date. */
  snapshot(now: number, offsetMs: number): RateWindow[] {
    return [...this.windows.keys()].flatMap((name) =>
      this.windowOf(name, now).started.map(({ until, count }) => ({ name, count, until: Math.ceil(until + offsetMs) })),
    );
  }

  restore(saved: RateWindow[], offsetMs: number): void {
    for (const { name, count, until } of saved) {
      const window = this.windowOf(name, -Infinity);
      window.started.push({ until: until - offsetMs, count });
      window.count += count;
    }
  }

  private windowOf(name: string, now: number): Window {
    let window = this.windows.get(name);
    if (!window) this.windows.set(name, (window = { reserved: 0, started: [], count: 0 }));
    while (window.started.length > 0 && window.started[0]!.until <= now) window.count -= window.started.shift()!.count;
    return window;
  }
}
