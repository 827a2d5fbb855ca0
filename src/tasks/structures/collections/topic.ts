import { DreyError } from '../../../core/errors.ts';
import type { GridRing } from '../../../grid/grid.ts';
import { READ_ITEMS_MAX } from '../../../grid/rules.ts';
import { encodeValue } from '../../values/codec.ts';
import type { Scope } from '../scope.ts';
import { checkOptions, oneOf, refusal, whole } from './arguments.ts';
import { Handle } from './handle.ts';
import { capacityOf } from './ring.ts';
import { packMessage, Subscription } from './subscription.ts';
import type { Topic, TopicMessage, TopicOptions, TopicStats } from './types.ts';
import { guarded, inTurn, Wait, writeWhenRoom } from './waiting.ts';

export function createTopic<Message>(scope: Scope, name: string, options: TopicOptions = {}): Topic<Message> {
  const handle = new Handle(scope, 'topic', 'topic', name);
  const { label } = handle;
  checkOptions(label, options, ['capacity', 'overloadPolicy', 'readBatchSize']);
  const { overloadPolicy = 'BLOCK', readBatchSize = 10 } = options;
  oneOf(`The overloadPolicy of ${label}`, overloadPolicy, ['BLOCK', 'ERROR', 'DISCARD_NEWEST', 'DISCARD_OLDEST']);
  whole(`The readBatchSize of ${label}`, readBatchSize, 1, READ_ITEMS_MAX);
  const capacity = capacityOf(handle, options.capacity);
  const subscriptions = scope.local(`listeners.${handle.structure}`, () => new Map<string, Subscription<Message>>());

  async function tryPublish(ring: GridRing, encoded: string): Promise<boolean> {
    const most = await capacity(ring);
    const append = (): Promise<boolean> => ring.append([packMessage(encoded, scope.clock.date())]).then(() => true);
    const positions = overloadPolicy === 'DISCARD_OLDEST' ? [] : await (await handle.side('positions')).entries();
    if (positions.length === 0) return append();
    const slowest = Math.min(...positions.map(([, position]) => Number(position)));
    return guarded(handle, async () => (await ring.tail()) + 1 - slowest < most && append());
  }

  async function publish(message: Message, timeoutMs?: number): Promise<void> {
    const encoded = encodeValue(message, `A message of ${label}`);
    const wait = new Wait(handle, timeoutMs);
    const outageMsMax = overloadPolicy === 'BLOCK' ? timeoutMs : 0;
    if (await handle.use((ring) => writeWhenRoom(handle, outageMsMax, () => tryPublish(ring, encoded)))) return;
    if (overloadPolicy === 'BLOCK') throw wait.timedOut('room');
    if (overloadPolicy === 'DISCARD_NEWEST') return;
    throw new DreyError(
      'OVERLOADED',
      `A listener has fallen behind, and ${label} is full. Publish later, or use the overloadPolicy BLOCK.`,
    );
  }

  async function addMessageListener(listener: (message: TopicMessage<Message>) => unknown): Promise<string> {
    if (typeof listener !== 'function') throw refusal(`A listener of ${label}`, 'a function', listener);
    return handle.use((ring) =>
      inTurn(handle, async (earlier) => {
        await earlier;
        const [positions, counts] = await Promise.all([handle.side('positions'), handle.side('counts')]);
        const feed = { handle, ring, positions, counts, readBatchSize, capacity: await capacity(ring) };
        scope.over.throwIfAborted();
        const subscription = new Subscription(feed, listener);
        subscriptions.set(subscription.id, subscription);
        scope.onEnd(() => subscription.stop());
        await subscription.start();
        return subscription.id;
      }),
    );
  }

  async function stats(ring: GridRing): Promise<TopicStats> {
    const counts = new Map<string, string | number>(await (await handle.side('counts')).entries());
    // This attempt's listeners may be in the middle of a batch, which the grid has yet to hear of.
    for (const { id, received } of subscriptions.values()) counts.set(id, received);
    let received = 0;
    for (const count of counts.values()) received += Number(count);
    return { published: (await ring.tail()) + 1, received };
  }

  return {
    publish,
    addMessageListener,
    removeMessageListener: (id) => scope.track(async () => (await subscriptions.get(id)?.stop()) ?? false),
    stats: () => handle.use(stats),
  };
}
