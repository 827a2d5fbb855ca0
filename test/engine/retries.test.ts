import { defineTask } from 'drey';
import { runAlgorithm } from 'drey/testing';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { DEFAULT_SETTINGS } from '../../src/core/settings.ts';
import { StandingPoller } from '../../src/engine/poller/standing-poller.ts';
import { GridService } from '../../src/engine/service/grid-service.ts';
import { requestOf } from '../../src/engine/service/service.ts';
import { validatorOf } from '../../src/engine/service/start-validator.ts';
import { Store } from '../../src/engine/store/store.ts';
import { closeRuns } from '../../src/engine/terminator/terminator.ts';
import { createMemoryGrid } from '../../src/grid/memory/memory-grid.ts';
import { InProcessInvoker } from '../../src/hosts/testing/in-process-invoker.ts';
import { createEnvironment } from '../../src/platform/host/environment.ts';
import { Catalog } from '../../src/tasks/catalog.ts';
import { latch } from '../support/engine.ts';

/** An engine whose poller has no app, as on Lambda. `deploy` replaces the app. */
function engineOf(tasks) {
  const grid = createMemoryGrid();
  const store = new Store(grid, DEFAULT_SETTINGS, createEnvironment());
  const worker = { store, catalog: undefined };
  const validator = {};
  const deploy = (app) => Object.assign(validator, validatorOf((worker.catalog = new Catalog(app, 'app'))));
  deploy(tasks);
  const invoker = new InProcessInvoker(worker, 4);
  const poller = new StandingPoller({ store, invoker, terminate: closeRuns.bind(undefined, store) }, store.shard(0));
  onTestFinished(() => poller.stop());
  const service = new GridService({ store, validator, close: async () => {} });
  const end = (id) => service.state(id, 100_000);
  const solve = async (task) => end((await service.start(requestOf(task))).state.id);
  return { grid, store, deploy, solve, retry: (id) => service.retry(id).then(() => end(id)) };
}

describe('a retry', () => {
  /** Runs the attempts in turn, of which all but the last throw, and then reads the counters `a` and `b`. */
  async function countersAfter(attempts) {
    const work = defineTask({
      name: 'work',
      retries: attempts.length,
      async process(_, ctx) {
        await attempts[ctx.attempt - 1](ctx.getAtomicLong('a'), ctx.getAtomicLong('b'));
        if (ctx.attempt < attempts.length) throw new Error('Not yet');
        return ctx.join([], read);
      },
    });
    const read = defineTask({
      name: 'read',
      process: (_, ctx) => Promise.all(['a', 'b'].map((name) => ctx.getAtomicLong(name).get())),
    });
    return (await runAlgorithm(work())).result;
  }
  const adding =
    (...deltas) =>
    async (a) => {
      for (const delta of deltas) await a.addAndGet(delta);
    };

  it.for([
    ['reorders its calls', [adding(1), adding(100, 1)], [101, 0]],
    ['changes a call', [adding(3), adding(5)], [5, 0]],
    ['repeats only some', [adding(1, 1, 1, 7), adding(9), adding(1)], [1, 0]],
    ['adds by another method', [adding(1), (a) => a.getAndIncrement()], [1, 0]],
    ['adds nothing', [adding(3), adding()], [3, 0]],
    ['adds to another counter only', [adding(3), (_, b) => b.addAndGet(4)], [3, 4]],
    ['sets the counter first', [adding(3), (a) => a.set(10).then(() => a.addAndGet(5))], [15, 0]],
  ])('that %s leaves the right count', async ([, attempts, counters]) => {
    expect(await countersAfter(attempts)).toEqual(counters);
  });

  it.for([false, true])(
    'of an attempt that only read sees current values (an earlier one wrote: %s)',
    async (wrote) => {
      const [failed, set] = [latch(), latch()];
      const reader = defineTask({
        name: 'reader',
        async process(_, ctx) {
          if (wrote && ctx.attempt === 1) throw await ctx.getAtomicLong('other').incrementAndGet();
          const value = await ctx.getAtomicLong('flag').get();
          if (value > 0) return value;
          failed.open();
          await set.opened;
          throw new Error('Still 0');
        },
      });
      const writer = defineTask({
        name: 'writer',
        process: (_, ctx) => failed.opened.then(() => ctx.getAtomicLong('flag').set(7)).then(set.open),
      });
      const root = defineTask({
        name: 'root',
        process: (_, ctx) => (ctx.addNewTask(writer()), ctx.join([reader()], echo)),
      });
      const echo = defineTask({ name: 'echo', process: (value) => value });
      expect(await runAlgorithm(root())).toMatchObject({ status: 'COMPLETED', result: [7] });
    },
  );
});

describe('retry() on an algorithm', () => {
  const never = (ctx) => new Promise((_, reject) => ctx.signal.addEventListener('abort', reject));
  function appWith(options, process, own = (task) => task) {
    const work = defineTask({ name: 'work', ...options, process });
    const next = defineTask({ name: 'next', ...options, process });
    const root = defineTask({ name: 'root', process: (_, ctx) => ctx.join([own(work())], next) });
    return { work, next, root };
  }
  const slow = () => new Promise((resolve) => setTimeout(resolve, 150, 'done'));

  it.for([
    ['root', { maxDurationMs: 60_000 }],
    ['root', {}],
    ['work', { maxDurationMs: 60_000 }],
  ])('takes the time limit from the app as it is now (%s, %o)', async ([initial, raised]) => {
    const app = appWith({ maxDurationMs: 20 }, (_, ctx) => never(ctx));
    const { solve, deploy, retry } = engineOf(app);
    const { id, status } = await solve(app[initial]());
    expect(status).toBe('TIMEOUT');
    deploy(appWith(raised, slow));
    expect(await retry(id)).toMatchObject({ status: 'COMPLETED', result: 'done' });
  });

  it('takes the number of retries from it too', async () => {
    const third = (_, ctx) => (ctx.attempt > 3 ? 'done' : Promise.reject(new Error('Not yet')));
    const app = appWith({ retries: 0 }, third);
    const { solve, deploy, retry } = engineOf(app);
    const { id } = await solve(app.root());
    deploy(appWith({ retries: 3 }, third));
    expect(await retry(id)).toMatchObject({ status: 'COMPLETED', result: 'done' });
  });

  it('keeps a limit that was set for the one task', async () => {
    const app = appWith({ maxDurationMs: 20 }, slow, (task) => task.setMaxDuration(20));
    const { solve, deploy, retry } = engineOf(app);
    const { id } = await solve(app.root());
    deploy(appWith({ maxDurationMs: 60_000 }, slow));
    expect((await retry(id)).errorTasks).toMatchObject([{ name: 'work', message: expect.stringContaining('20 ms') }]);
  });
});

describe('a large reference', () => {
  const large = (n) => ({ n, text: 'x'.repeat(250_000) });
  const keysOf = (grid) => Object.keys(grid.contents()).filter((name) => name.endsWith(':blobs'));

  it.for([
    ['read', 2300, (reference) => reference.get()],
    ['swapped', 100, (reference, n) => reference.getAndSet(large(n + 1))],
  ])('can be %s over and over, at little cost to the checkpoint', async ([, times, call]) => {
    const work = defineTask({
      name: 'work',
      async process(_, ctx) {
        const reference = ctx.getAtomicReference('large');
        await reference.set(large(0));
        let whole = 0;
        for (let n = 0; n < times; n++) if ((await call(reference, n)).text.length === 250_000) whole++;
        return [whole, await reference.contains(large(-1)), await reference.compareAndSet(await reference.get(), 1)];
      },
    });
    const { solve, store } = engineOf({ work });
    let longest = 0;
    await store.shard(0).checkpoints.listen(null, ({ value }) => (longest = Math.max(longest, value?.length ?? 0)));
    expect(await solve(work())).toMatchObject({ status: 'COMPLETED', result: [times, false, true] });
    expect(longest).toBeLessThan(250_000);
  });

  it('leaves only its current value stored', async () => {
    const work = defineTask({
      name: 'work',
      async process(n, ctx) {
        await ctx.getAtomicReference('large').getAndSet(large(n));
        if (n > 0) return ctx.addNewTask(work(n - 1));
        return ctx.join([], count);
      },
    });
    const count = defineTask({
      name: 'count',
      retries: 0,
      process: () => vi.waitUntil(async () => (await grid.map(keysOf(grid)[0]).size()) === 1, { timeout: 30_000 }),
    });
    const { solve, grid } = engineOf({ work, count });
    expect(await solve(work(10))).toMatchObject({ status: 'COMPLETED' });
  });
});

describe('a broken invariant fails its algorithm as a bug of ours, and no other', () => {
  const item = defineTask({ name: 'item', process: (n) => n });
  const next = vi.fn((values) => values);
  const gather = defineTask({ name: 'gather', process: next });
  const root = defineTask({ name: 'root', process: (_, ctx) => ctx.join([item(1), item(2), item(3)], gather) });

  it.for([
    ['a value is lost', (commit) => (commit.values[0].pairs = '')],
    ['a value comes twice', (commit) => (commit.values[0].pairs += `\t${commit.values[0].pairs}`)],
    ['a join is given too many', (commit) => (commit.values[0].count += 3)],
    ['a join is never told', (commit) => (commit.values = [])],
    ['a task completes twice', (commit) => commit.done.push(commit.done[0])],
    ['a task is not counted', (commit) => (commit.work = [])],
  ])('when %s', async ([, damage]) => {
    const { solve, store } = engineOf({ item, gather, root });
    const shard = store.shard(0);
    const publish = shard.publish.bind(shard);
    const spy = vi.spyOn(shard, 'publish').mockImplementation((message) => {
      if (message.values?.length > 0) {
        damage(message);
        spy.mockRestore();
      }
      return publish(message);
    });
    next.mockClear();
    expect(await solve(root())).toMatchObject({
      status: 'FAILED',
      errorTasks: [{ message: expect.stringContaining('This is a bug in Drey') }],
    });
    expect(next).not.toHaveBeenCalled();
    expect(await solve(root())).toMatchObject({ status: 'COMPLETED', result: [1, 2, 3] });
  });
});
