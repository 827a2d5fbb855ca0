import { messageOf } from '../../../core/errors.ts';
import type { GridMap, GridRing } from '../../../grid/grid.ts';
import { decodeValue } from '../../values/codec.ts';
import type { Handle } from './handle.ts';
import { growth } from './ring.ts';
import type { TopicMessage } from './types.ts';
import { Wait } from './waiting.ts';

/** How long a listener whose worker was killed goes on holding publishers back. */
const POSITION_TTL_MS = 15_000;
const RENEWAL_MS = POSITION_TTL_MS / 3;

export interface Feed {
  handle: Handle<'topic'>;
  ring: GridRing;
  /** By listener: the next sequence of each that is alive, and how many messages each has ever received. */
  positions: GridMap;
  counts: GridMap;
  capacity: number;
  readBatchSize: number;
}

/** One listener's subscription to a topic. */
export class Subscription<Message> {
  readonly id: string;
  received = 0;
  private readonly feed: Feed;
  private readonly listener: (message: TopicMessage<Message>) => unknown;
  private readonly stopper = new AbortController();
  private position = 0;
  private writes: Promise<unknown> = Promise.resolve();
  private cancelRenewal: (() => void) | undefined;

  constructor(feed: Feed, listener: (message: TopicMessage<Message>) => unknown) {
    this.id = feed.handle.scope.newId();
    this.feed = feed;
    this.listener = listener;
  }

  async start(): Promise<void> {
    this.position = (await this.feed.ring.tail()) + 1;
    await this.report();
    void this.follow();
  }

  /** Does not wait for the listener, which may be the caller. False if it had already stopped. */
  async stop(): Promise<boolean> {
    if (this.stopper.signal.aborted) return false;
    this.stopper.abort();
    await this.report();
    return true;
  }

  private get live(): boolean {
    return !this.stopper.signal.aborted && !this.feed.handle.scope.over.aborted;
  }

  private async follow(): Promise<void> {
    const { handle, ring } = this.feed;
    const wait = new Wait(handle, Infinity, this.stopper.signal);
    while (this.live) {
      try {
        const tail = await ring.tail();
        await (tail < this.position ? wait.until(growth(handle, ring, tail)) : this.deliver(tail));
      } catch {
        // The position is kept through an outage, so nothing is missed by asking again.
        await wait.backOff().catch(() => {});
      }
    }
  }

  private async deliver(tail: number): Promise<void> {
    const { ring, capacity, readBatchSize } = this.feed;
    const { first, items } = await ring.read(Math.max(this.position, tail + 1 - capacity), 0, readBatchSize);
    if (first > this.position) this.warn(`fell behind and missed ${first - this.position} messages`);
    this.position = first;
    for (const item of items) {
      if (!this.live) return;
      this.received++;
      try {
        await this.listener(unpackMessage(item));
      } catch (error) {
        if (this.live) this.warn(`threw: ${messageOf(error)}`);
      }
      this.position++;
    }
    if (this.live) await this.report();
  }

  /** One after another, so that a late renewal cannot bring back the position of a listener that has left. */
  private report(): Promise<unknown> {
    const { handle, positions, counts } = this.feed;
    const write = (): Promise<unknown> =>
      Promise.all([
        this.live ? positions.set(this.id, String(this.position), POSITION_TTL_MS) : positions.delete(this.id),
        counts.set(this.id, String(this.received)),
      ]);
    this.cancelRenewal?.();
    if (this.live) this.cancelRenewal = handle.scope.clock.after(RENEWAL_MS, () => void this.report().catch(() => {}));
    return (this.writes = this.writes.then(write, write));
  }

  private warn(what: string): void {
    this.feed.handle.scope.warn(`A listener of ${this.feed.handle.label} ${what}`);
  }
}

export function packMessage(encoded: string, nowMs: number): string {
  return `${Math.floor(nowMs)} ${encoded}`;
}

function unpackMessage<Message>(item: string): TopicMessage<Message> {
  const at = item.indexOf(' ');
  return { messageObject: decodeValue(item.slice(at + 1)) as Message, publishingTime: Number(item.slice(0, at)) };
}
