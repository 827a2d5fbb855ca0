import type { Order } from '../../core/protocol/messages.ts';
import type { Shard } from '../store/shard.ts';

/** Puts a poller's decisions in the log, in the order that they were made. */
export class OrderWriter {
  private waiting: Order[] = [];
  private serial = 0;
  private readonly shard: Shard;
  private readonly term: number;

  constructor(shard: Shard, term: number) {
    this.shard = shard;
    this.term = term;
  }

  get isEmpty(): boolean {
    return this.waiting.length === 0;
  }

  add(order: Order): void {
    this.waiting.push(order);
  }

  /**
   * Appends one message, even with no orders in it, and returns its sequence. Orders that fail to go out are dropped:
   * each is given again for as long as the ledger shows the need.
   */
  flush(): Promise<number> {
    const orders = this.waiting;
    this.waiting = [];
    return this.shard.publish({ type: 'orders', term: this.term, serial: this.serial++, orders });
  }
}
