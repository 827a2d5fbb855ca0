// Released fixtures hold these tasks half done, so their names, inputs and calls must stay as they are.
import { setTimeout as sleep } from 'node:timers/promises';
import { defineTask, FatalError } from '../../../src/index.ts';

/** While a fixture is captured, a task stops at each `pause` until the capture lets it go on. */
export const stage = { capturing: false, paused: new Map() };

function pause(ctx, place) {
  if (!stage.capturing) return undefined;
  return new Promise((resume) => stage.paused.set(`${ctx.algorithmId}: ${place}`, resume));
}

const range = (count) => Array.from({ length: count }, (_, n) => n);

export const collect = defineTask({ name: 'collect', process: (values, ctx) => ({ values, context: ctx.context }) });

// A lock and a semaphore, each with holders and waiters.

export const locker = defineTask({
  name: 'locker',
  process: (n: number, ctx) =>
    ctx.getLock('door').withLock(async () => {
      await pause(ctx, `lock ${n}`);
      const turn = ((await ctx.getMap('turns').get('last')) ?? 0) + 1;
      await sleep(10);
      await ctx.getMap('turns').put('last', turn);
      return turn;
    }),
});

export const guest = defineTask({
  name: 'guest',
  async process(n: number, ctx) {
    const [seats, seated] = [ctx.getSemaphore('seats'), ctx.getMap('seated')];
    await seats.acquire();
    await pause(ctx, `seat ${n}`);
    await seated.put(n, true);
    await sleep(10);
    const crowded = (await seated.size()) > 2;
    await seated.remove(n);
    await seats.release();
    return crowded;
  },
});

export const afterQueues = defineTask({
  name: 'after-queues',
  process: async (values, ctx) => ({
    turns: values.slice(0, 3).sort((a, b) => a - b),
    crowded: values.slice(3),
    locked: await ctx.getLock('door').isLocked(),
    permits: await ctx.getSemaphore('seats').availablePermits(),
  }),
});

export const queues = defineTask({
  name: 'queues',
  async process(_, ctx) {
    await ctx.getSemaphore('seats').init(2);
    return ctx.join([...range(3).map((n) => locker(n)), ...range(4).map((n) => guest(n))], afterQueues);
  },
});

// A nest of pure joins, whose outer ones travel with the innermost.

export const rib = defineTask({ name: 'rib', process: (level) => new Date(level) });

export const climb = defineTask({ name: 'climb', pure: true, process: (values, ctx) => [ctx.context, ...values] });

export const nest = defineTask({
  name: 'nest',
  async process(level, ctx) {
    if (level > 0) return ctx.join([rib(level), nest(level - 1)], climb, BigInt(level));
    await pause(ctx, 'bottom');
    return 'bottom';
  },
});

// A join whose values each fit a commit, and together outgrow the poller.

export const pieceOf = (n) => `${n}\té`.padEnd(n < 5 ? 3400 : 0, '.');

export const piece = defineTask({
  name: 'piece',
  async process(n: number, ctx) {
    await pause(ctx, `piece ${n}`);
    return pieceOf(n);
  },
});

export const wide = defineTask({
  name: 'wide',
  process: (_, ctx) =>
    ctx.join(
      range(7).map((n) => piece(n)),
      collect,
      new Set(['kept']),
    ),
});

// A cache, which one algorithm fills and another reads.

export const CACHED = [
  { key: 'for ever', value: { small: 1e-7, at: new Date(0), text: 'é' } },
  { key: { b: 1n, a: [2] }, value: new Map([[1, undefined]]), ttlMs: 3_600_000 },
];

export const fill = defineTask({
  name: 'fill',
  async process(_, ctx) {
    const cache = ctx.getCache('answers');
    for (const { key, value, ttlMs } of CACHED) await cache.getOrCompute(key, () => value, { ttlMs });
    await cache.get('for ever');
  },
});

export const reuse = defineTask({
  name: 'reuse',
  async process(_, ctx) {
    await pause(ctx, 'start');
    const cache = ctx.getCache('answers');
    const values = await Promise.all(CACHED.map(({ key }) => cache.getOrCompute(key, () => 'computed again')));
    return { values, stats: await cache.stats() };
  },
});

// Calls on atomics. The bystander changes each one after the spender, so only receipts can give the same answers again.

const atomicsOf = (ctx) => ({
  counter: ctx.getAtomicLong('counter'),
  ids: ctx.getIdGenerator('ids'),
  owner: ctx.getAtomicReference('owner'),
  latch: ctx.getCountDownLatch('latch'),
});

export const spender = defineTask({
  name: 'spender',
  async process(fault, ctx) {
    const { counter, ids, owner, latch } = atomicsOf(ctx);
    await pause(ctx, 'spender');
    const answers = {
      added: [await counter.addAndGet(1), await counter.addAndGet(100), await counter.addAndGet(1)],
      before: await counter.getAndAdd(10),
      ids: [await ids.newId(), await ids.newId()],
      owner: await owner.getAndSet({ name: 'spender', at: 1n }),
      latch: await latch.countDown(),
    };
    await pause(ctx, 'spent');
    if (stage.capturing && fault) throw new (fault === 'fatal' ? FatalError : Error)('The spender fell');
    return answers;
  },
});

export const bystander = defineTask({
  name: 'bystander',
  async process(_, ctx) {
    const { counter, ids, owner, latch } = atomicsOf(ctx);
    await pause(ctx, 'bystander');
    return [await counter.addAndGet(1000), await ids.newId(), await owner.getAndSet('last'), await latch.countDown()];
  },
});

export const audit = defineTask({
  name: 'audit',
  async process([spender, bystander], ctx) {
    const { counter, ids, owner, latch } = atomicsOf(ctx);
    await pause(ctx, 'audit');
    const end = [await counter.get(), await ids.newId(), await owner.get(), await latch.getCount()];
    return { spender, bystander, end };
  },
});

export const spend = defineTask({
  name: 'spend',
  async process(fault, ctx) {
    const { owner, latch } = atomicsOf(ctx);
    await owner.set('first');
    await latch.trySetCount(5);
    return ctx.join([spender(fault), bystander()], audit);
  },
});
