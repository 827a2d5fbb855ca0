import type { Environment } from '../../core/environment.ts';
import type { Message } from '../../core/protocol/messages.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { retryOutage } from '../../core/timing.ts';
import { encodeMessage } from '../../core/protocol/codec.ts';
import type { Grid, GridMap, GridRing } from '../../grid/grid.ts';
import { HEAD_KEY, parseHead, type Head } from './head.ts';

/** The poller deletes a spilled message once a checkpoint covers it. This is for one that it never saw. */
const SPILL_TTL_MS = 24 * 60 * 60 * 1000;

/** One of an app's topics, with what its poller keeps beside it. */
export class Shard {
  readonly index: number;
  readonly ring: GridRing;
  /** The head and the checkpoints. */
  readonly checkpoints: GridMap;
  /** The keys of the algorithms that the terminator has not yet closed, each with the time of its entry. */
  readonly active: GridMap;
  readonly spills: GridMap;
  private readonly environment: Environment;
  private readonly writer: string;
  private written = 0;
  private knownCapacity: number | undefined;

  constructor(grid: Grid, topicName: string, index: number, environment: Environment) {
    this.index = index;
    this.ring = grid.topic(index === 0 ? topicName : `${topicName}:${index}`);
    this.checkpoints = grid.map(`drey:${topicName}:checkpoints:${index}`);
    this.active = grid.map(`drey:${topicName}:active:${index}`);
    this.spills = grid.map(`drey:${topicName}:spills:${index}`);
    this.environment = environment;
    this.writer = environment.newId();
  }

  /** Appends a message at least once, and returns the sequence of the last copy. */
  async publish(message: Message, outageMsMax: number = THRESHOLDS.outageMsMax): Promise<number> {
    const { clock } = this.environment;
    const id = `${this.writer}.${(this.written++).toString(36)}`;
    let text = encodeMessage(id, message);
    if (text.length * 3 > THRESHOLDS.messageBytesMax && Buffer.byteLength(text) > THRESHOLDS.messageBytesMax) {
      const whole = text;
      await retryOutage(clock, outageMsMax, () => this.spills.set(id, whole, SPILL_TTL_MS));
      text = encodeMessage(id, { type: 'spilled', key: id });
    }
    return retryOutage(clock, outageMsMax, () => this.ring.append([text]));
  }

  async head(): Promise<Head | undefined> {
    return parseHead(await this.checkpoints.get(HEAD_KEY));
  }

  async capacity(): Promise<number> {
    return (this.knownCapacity ??= await this.ring.capacity());
  }

  /**
   * Whether a message that no poller asked for may be appended. Such messages can fill half the ring past the
   * checkpoint. The other half is kept for the commits of the batches that are out.
   */
  async hasRoom(): Promise<boolean> {
    const [head, tail, capacity] = await Promise.all([this.head(), this.ring.tail(), this.capacity()]);
    return tail + 1 - (head?.checkpoint?.cursor ?? tail) < capacity / 2;
  }
}
