import { THRESHOLDS } from '../thresholds.ts';
import type { InFlightBatch } from './in-flight-batch.ts';

/** Judges the batches that are known by their heartbeats alone: how long each may be silent before it counts as lost. */
export class SilenceWatch {
  private readonly inFlight: ReadonlyMap<string, InFlightBatch>;
  private listenedAt = -Infinity;

  constructor(inFlight: ReadonlyMap<string, InFlightBatch>) {
    this.inFlight = inFlight;
  }

  /** From now on only a heartbeat shows that the batch is alive. */
  listenFor(
    batch: InFlightBatch,
    now: number,
    silenceMs: number = THRESHOLDS.silenceMs,
    leftMs: number = Infinity,
  ): void {
    batch.silenceMs = silenceMs + 3 * ((batch.heartbeatMs ?? THRESHOLDS.heartbeatMs) - THRESHOLDS.heartbeatMs);
    batch.silenceLeftMs = Math.min(batch.silenceMs, leftMs);
    batch.dueAt = now + batch.silenceLeftMs;
  }

  /** Its invoker may not see its worker die or freeze. */
  unwatch(invocation: string, lateMs: number, now: number): void {
    const batch = this.inFlight.get(invocation);
    if (!batch) return;
    batch.isUnwatched = true;
    this.listenFor(batch, now);
    batch.dueAt += lateMs;
  }

  /** The invocations whose heartbeats are worth reading. Most have been heard from too lately to have sent another. */
  expected(now: number): string[] {
    const mayHaveSent = ({ silenceMs, dueAt, heartbeatMs = 0 }: InFlightBatch): boolean =>
      silenceMs !== undefined && dueAt - now <= silenceMs - heartbeatMs;
    return [...this.inFlight.values()].filter(mayHaveSent).map((batch) => batch.invocation);
  }

  heard(invocation: string, now: number): void {
    const batch = this.inFlight.get(invocation);
    if (batch?.silenceMs) batch.dueAt = now + batch.silenceMs;
  }

  /** Heartbeats were read just now. Silence counts only up to the last such time, and not through an outage. */
  listened(now: number): void {
    const usualMs = 2 * THRESHOLDS.tickMs * THRESHOLDS.checkpointTicks;
    const outageMs = this.listenedAt === -Infinity ? 0 : now - this.listenedAt - usualMs;
    this.listenedAt = now;
    for (const batch of this.inFlight.values()) {
      if (!batch.silenceMs) continue;
      batch.dueAt = Math.max(batch.dueAt, Math.min(batch.dueAt + outageMs, now + batch.silenceMs));
      batch.silenceLeftMs = batch.dueAt - now;
    }
  }

  /** Whether it is time to report the batch as ended. */
  isOverdue(batch: InFlightBatch, now: number): boolean {
    return batch.dueAt <= (batch.silenceMs ? this.listenedAt : now);
  }
}
