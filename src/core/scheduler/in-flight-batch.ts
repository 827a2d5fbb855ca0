import type { BatchPart, InvocationEnd } from '../protocol/batch.ts';
import { blobKeyOf, joinLines, splitLines } from '../protocol/lines.ts';
import type { Ended, Failure, InFlightSnapshot, Span } from '../protocol/messages.ts';
import { sizeOf, within, without, type Ranges } from '../protocol/ranges.ts';
import { attemptOf, type Chunk, type Run } from '../protocol/run.ts';
import type { ChunkRange } from './backlog.ts';

/** An invocation whose last commit has not been folded, and the tasks that it has not yet accounted for. */
export class InFlightBatch {
  readonly invocation: string;
  readonly run: Run;
  readonly name: string;
  readonly lanes: number;
  /** When to report it as ended, unless something is heard first. Infinity while its invoker is watching it. */
  dueAt = Infinity;
  /** How long it may be silent. Set only while heartbeats are the one way to know of it. */
  silenceMs: number | undefined;
  /** What was left of that at the last look. A successor inherits it, or short-lived pollers would wait for ever. */
  silenceLeftMs: number | undefined;
  end: InvocationEnd = { type: 'unknown', message: 'Its worker went silent.' };
  /** Set if a crowd makes its heartbeats rarer. */
  heartbeatMs: number | undefined;
  /** Its invoker cannot see a crash, so silence may be one. */
  isUnwatched = false;
  /** The date of its dispatch. */
  sentAt = 0;
  /** Set while its lanes are reserved under a rate limit with this window. */
  perMs: number | undefined;
  /** Its tasks may run their children in place. */
  inlines = false;
  /** Its worker is blocked, in the last task that it started. */
  private isBlocked = false;
  private readonly order: ChunkRange[];
  private readonly holdings = new Map<string, { chunk: Chunk; ranges: Ranges }>();

  constructor(invocation: string, run: Run, name: string, lanes: number, taken: ChunkRange[]) {
    this.invocation = invocation;
    this.run = run;
    this.name = name;
    this.lanes = lanes;
    this.order = taken;
    for (const { chunk, from, to } of taken) {
      const ranges: Ranges = [...(this.holdings.get(chunk.id)?.ranges ?? []), [from, to]];
      this.holdings.set(chunk.id, { chunk, ranges: ranges.sort((a, b) => a[0] - b[0]) });
    }
  }

  get size(): number {
    let size = 0;
    for (const { ranges } of this.holdings.values()) size += sizeOf(ranges);
    return size;
  }

  held(): ChunkRange[] {
    return [...this.holdings.values()].flatMap(({ chunk, ranges }) =>
      ranges.map(([from, to]) => ({ chunk, from, to })),
    );
  }

  /** Lets go of a span, and returns the part of it that was still held. So a repeated commit frees nothing twice. */
  release({ chunk: id, from: start, to: end }: Span): ChunkRange[] {
    const holding = this.holdings.get(id);
    if (!holding) return [];
    const released = within(holding.ranges, start, end);
    holding.ranges = without(holding.ranges, start, end);
    return released.map(([from, to]) => ({ chunk: holding.chunk, from, to }));
  }

  /** Lets go of all but the batch's first `count` tasks. */
  releaseAfter(count: number): ChunkRange[] {
    this.isBlocked = true;
    let kept = count;
    return this.order.flatMap(({ chunk, from, to }) => {
      const start = Math.min(from + kept, to);
      kept -= start - from;
      return start < to ? this.release({ chunk: chunk.id, from: start, to }) : [];
    });
  }

  /**
   * Up to `count` of the tasks that it may be running. Past its slice a worker has committed or handed back all the
   * others, unless it is blocked.
   */
  running(count: number): { chunk: Chunk; index: number }[] {
    const tasks: { chunk: Chunk; index: number }[] = [];
    for (const { chunk, from, to } of this.order) {
      for (const [start, end] of within(this.holdings.get(chunk.id)!.ranges, from, to)) {
        for (let index = start; index < end; index++) tasks.push({ chunk, index });
      }
    }
    return (this.isBlocked ? tasks.slice(-this.lanes) : tasks).slice(0, count);
  }

  snapshot(): InFlightSnapshot {
    const { invocation, name, lanes, run, silenceLeftMs, heartbeatMs, sentAt, perMs } = this;
    const spans = this.held().map(({ chunk, from, to }): Span => ({ chunk: chunk.id, from, to }));
    return {
      invocation,
      run: run.run,
      epoch: run.epoch,
      name,
      lanes,
      spans,
      silenceLeftMs,
      heartbeatMs,
      sentAt,
      perMs,
    };
  }

  /** The message that closes it. Only a task that was alone can be blamed for the way that it ended. */
  report(date: number): Ended {
    const { invocation, run, end } = this;
    const isUnsure = end.type === 'died' ? end.isUnsure === true : end.type === 'unknown' && this.isUnwatched;
    const crashed = isUnsure || end.type === 'died' || end.type === 'overran';
    const ended: Ended = { type: 'ended', run: run.run, epoch: run.epoch, invocation, crashed };
    if (this.size !== 1 || isUnsure || !('message' in end) || (crashed && this.inlines)) return ended;
    const [{ chunk, from: index }] = this.held() as [ChunkRange];
    const severity: Failure['severity'] = end.type === 'overran' ? 'timeout' : crashed ? 'retry' : 'excused';
    const attempt = attemptOf(chunk, index);
    return {
      ...ended,
      failure: { chunk: chunk.id, index, attempt, severity, id: '', message: end.message, stack: '', at: date },
    };
  }
}

export function partOf({ chunk, from, to }: ChunkRange): BatchPart {
  const whole = blobKeyOf(chunk.lines) !== undefined || to - from === chunk.count;
  const lines = whole ? chunk.lines : joinLines(splitLines(chunk.lines).slice(from, to));
  const part: BatchPart = { chunk: chunk.id, from, to, lines };
  if (!chunk.tries && !chunk.replays) return part;
  part.attempts = [];
  for (let index = from; index < to; index++) {
    if (chunk.replays?.[index]) (part.replayed ??= []).push(index);
    const tries = chunk.tries?.[index];
    if (tries) part.attempts.push([index, tries.attempt]);
    if (tries?.error) (part.errors ??= []).push([index, tries.error]);
  }
  return part;
}
