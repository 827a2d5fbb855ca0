import type { Entry } from '../../core/fold/ledger.ts';
import type { Hint } from '../../core/protocol/messages.ts';
import { decodeMessage } from '../../core/protocol/codec.ts';
import type { Logger } from '../../core/environment.ts';
import type { Shard } from '../store/shard.ts';
import type { Reading } from './reader.ts';

export interface Delivery {
  messages: (Entry | Hint)[];
  /** The keys of the spilled messages among them. */
  spills: string[];
  /** A spilled message was gone: a repeat of one long folded, unless another poller has taken over and deleted it. */
  incomplete: boolean;
}

/** Turns a ring's items into messages. It fetches those that were spilled, and reports and skips what is not ours. */
export async function openItems(shard: Shard, { items, first }: Reading, log: Logger): Promise<Delivery> {
  const decoded = items.map(decodeMessage);
  const spills = decoded.flatMap((message) => (message.type === 'spilled' ? message.key : []));
  const texts = new Map(spills.length > 0 ? await shard.spills.getAll(spills) : []);
  const delivery: Delivery = { messages: [], spills, incomplete: spills.some((key) => !texts.has(key)) };
  const skipped: { sequence: number; reason: string }[] = [];

  decoded.forEach((outer, i) => {
    const text = outer.type === 'spilled' ? texts.get(outer.key) : undefined;
    const message = text === undefined ? outer : decodeMessage(text);
    if (message.type === 'foreign') skipped.push({ sequence: first + i, reason: message.reason });
    else if (message.type !== 'spilled') delivery.messages.push(message);
  });
  if (skipped.length > 0) log.warn('A message on the topic was skipped', { ...skipped[0], count: skipped.length });
  return delivery;
}
