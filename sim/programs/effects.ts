import { isDeepStrictEqual } from 'node:util';
import { FatalError, isDreyError, RetryAfterError } from '../../src/core/errors.ts';
import { SHUFFLE, type Shared, type ShuffleFiles, type TaskContext } from '../../src/tasks/context.ts';
import { paddingOf, type Audit, type Padding } from './answer.ts';
import { TIMED, type Step } from './program.ts';
import type { Scene } from './scene.ts';
import { auditMaps, TRANSACTIONS } from './transactions.ts';

const PERMITS = 2;

type Swapped = { count: number; padding: string };

async function expectRefusal(call: () => unknown): Promise<void> {
  try {
    await call();
  } catch (error) {
    if (isDreyError(error) && error.code.startsWith('INVALID')) return;
    throw error;
  }
  throw new Error('A call that should have been refused was not.');
}

/** What tasks do to structures. `evaluate` says what they must come to. */
export const EFFECTS: Record<NonNullable<Step['effect']>, (scene: Scene) => Promise<unknown>> = {
  ...TRANSACTIONS,
  id: ({ ctx }) => ctx.getIdGenerator('ids').newId(),
  add: ({ step, ctx }) => ctx.getAtomicLong('total').addAndGet(step.id),
  put: ({ step, ctx }) => ctx.getMap('entries').put(step.id, true),
  latch: ({ ctx }) => Promise.all([ctx.getCountDownLatch('left').await(50), countOf(ctx)]),
  cache: ({ step, ctx }) => ctx.getCache('cache').getOrCompute(step.id % 2, () => 1, { ttlMs: 900 }),

  /** Reads its own value, and whichever another task has passed on. An attempt that fails may have shared that. */
  async share({ step: { id, sort, bulk: drawn = 0 }, ctx }) {
    // In the smallest pages, more would take longer than any attempt may.
    const bulk = TIMED.includes(sort) ? Math.min(drawn, 1000) : drawn;
    const handles = ctx.getMap<string, Shared<{ id: number; bulk: number; padding: Padding }>>('handles');
    const own = await ctx.share({ id, bulk, padding: paddingOf(id, bulk) });
    for (const handle of [own, (await handles.put('last', own)) ?? own]) {
      const value = await ctx.read(handle);
      if (!isDeepStrictEqual(value.padding, paddingOf(value.id, value.bulk)))
        throw new FatalError('A shared value changed.');
    }
    const files = Reflect.get(ctx, SHUFFLE) as ShuffleFiles;
    const bytes = Buffer.from(`${id} `.repeat(bulk + 2));
    const part = await files.read(await files.write([bytes]), bulk, 2 * bulk + 1);
    if (!part.equals(bytes.subarray(bulk, 2 * bulk + 1))) throw new FatalError('A file changed.');
  },

  /** The same two additions in any order. An attempt that fails may get only as far as one. */
  async reorder({ step: { id }, ctx, fails, random }) {
    const deltas = random.chance(0.5) ? [id, 100 * id] : [100 * id, id];
    for (const delta of deltas.slice(fails ? random.integer(0, 1) : 0)) await ctx.getAtomicLong('sum').addAndGet(delta);
  },
  /** The same sum in other parts and by other methods. An attempt that fails adds anything. */
  async change({ step: { id }, ctx, fails, random }) {
    const [sum, part] = [ctx.getAtomicLong('sum'), random.integer(-2, 2)];
    await Promise.all([sum.getAndAdd(part), sum.addAndGet(id - part + (fails ? random.integer(0, 9) : 0))]);
  },
  /** A retry meets its own mark, and skips the addition. */
  async drop({ step: { id }, ctx }) {
    if (await ctx.getMap('marks').containsKey(id)) return;
    await ctx.getAtomicLong('sum').addAndGet(id);
    await ctx.getMap('marks').set(id, true);
  },
  /** What an earlier attempt added is wiped out, and must not be taken back as well. */
  async reset({ step: { id }, ctx, fails }) {
    const counter = ctx.getAtomicLong(`own-${id}`);
    if (!fails) await counter.set(0);
    await counter.addAndGet(fails ? 1000 : id);
  },
  /** Reads decide the arguments of a write, so two attempts that read differently would both count. */
  async swap({ step, ctx }) {
    if (step.id % 3 === 0) {
      const counter = ctx.getAtomicLong('swaps');
      for (let seen = await counter.get(); !(await counter.compareAndSet(seen, seen + 1));) seen = await counter.get();
      return;
    }
    const reference = ctx.getAtomicReference<Swapped>('swaps');
    const padding = 'x'.repeat(step.bulk ?? 0);
    for (let done = false; !done;) {
      const seen = await reference.get();
      done = await reference.compareAndSet(seen, { padding, count: (seen?.count ?? 0) + 1 });
    }
  },
  raise: ({ step: { id }, ctx, fails }) => ctx.getSemaphore('raised').increasePermits(fails ? id + 1 : id),
  /** It only reads, so a retry must see what has been written since. */
  async poll({ ctx, fail }) {
    const [signal, counter] = [ctx.getAtomicReference('signal'), ctx.getAtomicLong('signal')];
    const [value, isNull, count] = await Promise.all([signal.get(), signal.isNull(), counter.get()]);
    if (value !== null && !isNull && count > 0) return;
    if (ctx.attempt === 1) fail(new Error('There is no signal yet.'));
    throw new RetryAfterError(500);
  },
  async signal({ step, ctx }) {
    await ctx.getAtomicReference('signal').set('x'.repeat(step.waitMs!));
    await ctx.getAtomicReference('signal').getAndSet('x'.repeat(2 * step.waitMs!));
    await ctx.getAtomicLong('signal').getAndSet(1);
  },

  // Every third task leaves it to the end of its attempt to let go.
  async lock({ step, ctx, hold }) {
    await ctx.getLock('lock').lock();
    await hold('lock', 1);
    if (step.id % 3 > 0) await ctx.getLock('lock').unlock();
  },
  async 'try lock'({ ctx, hold, random }) {
    await ctx.getLock('lock').isLocked();
    if (await ctx.getLock('lock').tryLock(random.pick([0, 20]))) await hold('lock', 1);
  },
  async permit({ step, ctx, hold }) {
    const semaphore = ctx.getSemaphore('permits');
    await semaphore.init(PERMITS);
    await semaphore.acquire();
    await hold('semaphore', PERMITS);
    if (step.id % 3 > 0) await semaphore.release();
  },
  async drain({ ctx, hold }) {
    const semaphore = ctx.getSemaphore('permits');
    await semaphore.init(PERMITS);
    if ((await semaphore.drainPermits()) === 0) return;
    await hold('semaphore', PERMITS);
    await semaphore.release();
  },

  /** Mistakes that a task survives. */
  async misuse({ step, ctx, random }) {
    const full = ctx.getAtomicLong('full');
    await full.set(Number.MAX_SAFE_INTEGER);
    await expectRefusal(() => full.addAndGet(step.id));
    await expectRefusal(() => full.set(random.pick([0.5, 'one' as never])));
    await expectRefusal(() => ctx.hazelcast);
    await expectRefusal(() => ctx.read(random.pick([null as never, { shared: 'OTHER/1T~a' }])));
    const options = random.pick([{ ttl: 1 }, { tllMs: 1 }, { colour: 1 }, null]);
    await expectRefusal(() => ctx.getCache('cache').getOrCompute(0, () => 1, options as never));
    await expectRefusal(() => new RetryAfterError(random.pick([-1, null as never, 'soon' as never])));
    await expectRefusal(() => ctx.transaction(null as never));
    await expectRefusal(() => ctx.transaction(() => 0, { id: NaN }));
    await Promise.all([ctx.transaction(() => 0), expectRefusal(() => ctx.transaction(() => 0))]);
    // Plain writes and a transaction's to one key. Any of them may stand.
    const scratch = ctx.getMap<number, string>('scratch');
    await scratch.setAll([[0, 'plain']]);
    await ctx.transaction((tx) => tx.getMap('scratch').set(0, 'blind'));
    if (random.chance(0.5)) await scratch.clear();
    ctx.log('Its next calls are not awaited.');
    countOf(ctx).catch(() => {});
    ctx
      .getCountDownLatch('left')
      .await()
      .catch(() => {});
  },
};

function countOf(ctx: TaskContext): Promise<number> {
  return ctx.getCountDownLatch('left').getCount();
}

export async function audit(ctx: TaskContext, owners: number[]): Promise<Audit> {
  const [swapped, permits, swaps, ...sums] = await Promise.all([
    ctx.getAtomicReference<Swapped>('swaps').get(),
    ctx.getSemaphore('raised').availablePermits(),
    ...['swaps', 'sum', ...owners.map((id) => `own-${id}`)].map((name) => ctx.getAtomicLong(name).get()),
  ]);
  return {
    sum: sums.reduce((a, b) => a + b),
    swaps: swaps! + (swapped?.count ?? 0),
    permits,
    ...(await auditMaps(ctx)),
  };
}
