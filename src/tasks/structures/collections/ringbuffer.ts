import { DreyError } from '../../../core/errors.ts';
import type { GridRing } from '../../../grid/grid.ts';
import { READ_ITEMS_MAX } from '../../../grid/rules.ts';
import { encodeValue } from '../../values/codec.ts';
import type { Scope } from '../scope.ts';
import { arrayOf, checkOptions, oneOf, whole } from './arguments.ts';
import { decodeAll, Handle } from './handle.ts';
import { capacityOf, growth } from './ring.ts';
import type { OverflowPolicy, Ringbuffer, RingbufferOptions } from './types.ts';
import { guarded, inTurn, Wait } from './waiting.ts';

/** The key of the sequence after the furthest one read. */
const UNREAD = 'unread';

export function createRingbuffer<Item>(scope: Scope, name: string, options: RingbufferOptions = {}): Ringbuffer<Item> {
  const handle = new Handle(scope, 'topic', 'ringbuffer', name);
  const { label } = handle;
  checkOptions(label, options, ['capacity']);
  const capacity = capacityOf(handle, options.capacity);
  const headAt = async (ring: GridRing, tail: number): Promise<number> =>
    Math.max(0, tail + 1 - (await capacity(ring)));

  async function room(ring: GridRing): Promise<number> {
    const unread = Number(await (await handle.side('read')).get(UNREAD));
    return Math.max(0, unread + (await capacity(ring)) - (await ring.tail()) - 1);
  }

  async function markRead(unread: number): Promise<void> {
    const marks = await handle.side('read');
    for (;;) {
      const before = await marks.putIfAbsent(UNREAD, String(unread));
      if (before === null || Number(before) >= unread) return;
      if (await marks.replaceIfSame(UNREAD, before, String(unread))) return;
    }
  }

  async function addAll(items: readonly Item[], policy: OverflowPolicy = 'OVERWRITE'): Promise<number> {
    oneOf(`The overflow policy of ${label}`, policy, ['OVERWRITE', 'FAIL']);
    const texts = arrayOf(`The items for ${label}`, items).map((item) => encodeValue(item, `An item of ${label}`));
    return handle.use((ring) =>
      inTurn(handle, async (earlier) => {
        await earlier;
        await capacity(ring);
        if (policy === 'OVERWRITE') return ring.append(texts);
        return guarded(handle, async () => ((await room(ring)) < texts.length ? -1 : ring.append(texts)));
      }),
    );
  }

  function stale(sequence: number, head: number): DreyError {
    return new DreyError(
      'STALE_SEQUENCE',
      `Sequence ${sequence} of ${label} has been overwritten: the oldest is ${head}. ` +
        'Read from headSequence(), or add with the FAIL policy.',
    );
  }

  async function readMany(start: number, min: number, max: number, timeoutMs?: number): Promise<Item[]> {
    whole(`A sequence of ${label}`, start, 0, Number.MAX_SAFE_INTEGER);
    whole(`The most items to read from ${label}`, max, 1, READ_ITEMS_MAX);
    const wait = new Wait(handle, timeoutMs);
    return handle.use(async (ring) => {
      whole(`The fewest items to read from ${label}`, min, 0, Math.min(max, await capacity(ring)));
      let tail = await ring.tail();
      for (; min > 0 && tail < start + min - 1; tail = await ring.tail()) {
        if (!(await wait.until(growth(handle, ring, tail)))) throw wait.timedOut(`sequence ${start + min - 1}`);
      }
      if (start > tail) return [];
      const head = await headAt(ring, tail);
      if (start < head) throw stale(start, head);
      const { first, items } = await ring.read(start, 0, max);
      if (first !== start) throw stale(start, first);
      await markRead(start + items.length);
      return decodeAll(items);
    });
  }

  return {
    add: (item, policy) => addAll([item], policy),
    addAll,
    readOne: async (sequence, timeoutMs) => (await readMany(sequence, 1, 1, timeoutMs))[0] as Item,
    readMany,
    headSequence: () => handle.use(async (ring) => headAt(ring, await ring.tail())),
    tailSequence: () => handle.use((ring) => ring.tail()),
    size: () => handle.use(async (ring) => Math.min((await ring.tail()) + 1, await capacity(ring))),
    capacity: () => handle.use(capacity),
    remainingCapacity: () => handle.use(room),
  };
}
