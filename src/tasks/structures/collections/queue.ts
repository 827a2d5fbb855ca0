import { DreyError } from '../../../core/errors.ts';
import type { GridQueue } from '../../../grid/grid.ts';
import { decodeValue } from '../../values/codec.ts';
import type { Scope } from '../scope.ts';
import { arrayOf, checkOptions, INT_MAX, whole } from './arguments.ts';
import { decodeOrNull, Handle } from './handle.ts';
import { orderedMethods } from './ordered.ts';
import type { QueueOptions, SharedQueue } from './types.ts';
import { guarded, Wait, writeWhenRoom } from './waiting.ts';

export function createQueue<Item>(scope: Scope, name: string, options: QueueOptions = {}): SharedQueue<Item> {
  const handle = new Handle(scope, 'queue', 'queue', name);
  checkOptions(handle.label, options, ['capacity']);
  const capacity = whole(`The capacity of ${handle.label}`, options.capacity ?? INT_MAX, 1);

  async function offerAll(items: readonly Item[], timeoutMs: number | undefined): Promise<boolean> {
    const texts = handle.items(items);
    const wait = new Wait(handle, timeoutMs);
    return handle.use(async (queue) => {
      const fits = async (): Promise<boolean> => (await queue.size()) + texts.length <= capacity;
      if (texts.length === 0) return true;
      if (capacity < INT_MAX) {
        const write = async (): Promise<boolean> => (await fits()) && queue.addAll(texts);
        return writeWhenRoom(handle, timeoutMs, () => guarded(handle, write));
      }
      // The member's own configuration may still set a limit.
      while (!(await queue.addAll(texts))) if (!(await wait.backOff())) return false;
      return true;
    });
  }

  async function addAll(items: readonly Item[]): Promise<boolean> {
    if (await offerAll(items, 0)) return items.length > 0;
    throw new DreyError('OVERLOADED', `There is no room in ${handle.label}. Use put or offer to wait for some.`);
  }

  /** Items that arrive for an attempt that is over go back, at the end. */
  async function takeUpTo(queue: GridQueue, count: number): Promise<string[]> {
    scope.over.throwIfAborted();
    const texts = await queue.drain(count);
    if (!scope.over.aborted) return texts;
    await queue.addAll(texts);
    throw scope.over.reason;
  }

  // Polls, because a blocking take on the member cannot be cancelled, and would remove an item that nobody receives.
  function next(wait: Wait): Promise<string | null> {
    return handle.use(async (queue) => {
      do {
        const [text] = await takeUpTo(queue, 1);
        if (text !== undefined) return text;
      } while (await wait.backOff());
      return null;
    });
  }

  return {
    ...orderedMethods(handle),
    add: (item) => addAll([item]),
    addAll,
    offer: (item, timeoutMs = 0) => offerAll([item], timeoutMs),
    async put(item: Item, timeoutMs?: number): Promise<void> {
      if (!(await offerAll([item], timeoutMs))) throw new Wait(handle, timeoutMs).timedOut('room');
    },
    poll: async (timeoutMs = 0) => decodeOrNull(await next(new Wait(handle, timeoutMs))),
    async take(timeoutMs?: number): Promise<Item> {
      const wait = new Wait(handle, timeoutMs);
      const text = await next(wait);
      if (text === null) throw wait.timedOut('an item');
      return decodeValue(text) as Item;
    },
    peek: () => handle.use(async (queue) => decodeOrNull(await queue.peek())),
    async drainTo(target: Item[], maxItems: number = INT_MAX): Promise<number> {
      arrayOf(`The target for draining ${handle.label}`, target);
      whole(`The most items to drain from ${handle.label}`, maxItems, 0);
      const texts = await handle.use((queue) => takeUpTo(queue, maxItems));
      for (const text of texts) target.push(decodeValue(text) as Item);
      return texts.length;
    },
    remainingCapacity: () => handle.use(async (queue) => Math.max(0, capacity - (await queue.size()))),
  };
}
