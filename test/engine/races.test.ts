import { defineTask } from 'drey';
import { test, vi } from 'vitest';
import { completed, endOf, latch, openRig } from '../support/engine.ts';
import { describeOnMember } from '../support/member.ts';

const NEVER = new Promise<never>(() => {});

/** A join over tasks `a` and `b`, which records each run of its `next`. */
function pair(b: () => string | Promise<string> = () => 'b') {
  const joins: string[][] = [];
  const tasks = {
    a: defineTask({ name: 'a', process: () => 'a' }),
    b: defineTask({ name: 'b', process: b }),
    next: defineTask({ name: 'next', process: (values: string[]) => (joins.push(values), values.join('')) }),
  };
  const root = defineTask({ name: 'root', process: (_: void, ctx) => ctx.join([tasks.a(), tasks.b()], tasks.next) });
  return { joins, root, tasks: { ...tasks, root } };
}

function ordersOf(items: string[]): string[][] {
  if (items.length === 0) return [[]];
  return items.flatMap((item) => ordersOf(items.filter((other) => other !== item)).map((rest) => [item, ...rest]));
}

describeOnMember('races', () => {
  test.concurrent.for(['before it reads the last commit', 'as it invokes the join'])(
    'a join fires once when its poller dies %s',
    async (moment, context) => {
      const { expect } = context;
      const { joins, root, tasks } = pair();
      const rig = await openRig(context, tasks);
      const poller = await rig.addPoller();
      const [died, aCommitted] = [latch(), latch()];
      const early = moment.startsWith('before');
      rig.deliver = async (batch) => {
        const { name } = batch.kind;
        if (name === 'b') await aCommitted.opened;
        if (name !== (early ? 'b' : 'next')) return rig.run(batch).finally(() => name === 'a' && aCommitted.open());
        await poller.kill();
        if (early) await rig.run(batch);
        died.open();
        return NEVER;
      };
      const algorithm = await rig.start(root());
      await died.opened;
      expect(joins).toEqual([]);
      rig.deliver = (batch) => rig.run(batch);
      await rig.addPoller();
      expect(await endOf(algorithm)).toMatchObject(completed('ab', 4));
      expect(joins).toEqual([['a', 'b']]);
    },
  );

  test.concurrent('a task restarts unaided when its worker and its poller die together', async (context) => {
    const { expect } = context;
    const began = latch();
    const b = vi.fn((): string | Promise<string> => 'b').mockImplementationOnce(() => (began.open(), NEVER));
    const { root, tasks } = pair(b);
    const rig = await openRig(context, tasks);
    const doomed = await rig.addPoller();
    rig.deliver = (batch) => rig.run(batch, doomed.store);
    const algorithm = await rig.start(root());
    await began.opened;
    await rig.addPoller();
    rig.deliver = (batch) => rig.run(batch);
    await doomed.kill();
    expect(await endOf(algorithm)).toMatchObject(completed('ab', 4));
    expect(b).toHaveBeenCalledTimes(2);
  });

  test.concurrent('a child delivered twice does not stand in for its held sibling', async (context) => {
    const { expect } = context;
    const [held, twice] = [latch(), latch()];
    const { joins, root, tasks } = pair(() => held.opened.then(() => 'b'));
    const rig = await openRig(context, tasks);
    await rig.addPoller();
    rig.deliver = async (batch) => {
      if (batch.kind.name !== 'a') return rig.run(batch);
      await rig.run(batch);
      return rig.run(batch).finally(twice.open);
    };
    const algorithm = await rig.start(root());
    await twice.opened;
    // The log is folded in order, so by the end of a later algorithm both commits have been read.
    await (await rig.start(tasks.a())).result();
    expect(joins).toEqual([]);
    await expect.poll(() => algorithm.state()).toMatchObject({ status: 'STARTED', tasksCompleted: 2 });
    held.open();
    expect(await endOf(algorithm)).toMatchObject(completed('ab', 4));
    expect(joins).toEqual([['a', 'b']]);
  });

  test.concurrent(
    'of an attempt that was given up and its successor, only the first to commit counts',
    async (context) => {
      const { expect } = context;
      const [woken, successorDone, zombieDone] = [latch(), latch(), latch()];
      const children: string[] = [];
      const labels = ['zombie', 'successor'];
      const child = defineTask({ name: 'child', process: (label: string) => void children.push(label) });
      const contested = defineTask({
        name: 'contested',
        async process(_: void, ctx) {
          const label = labels.shift()!;
          if (label === 'zombie') await woken.opened;
          for (let i = 0; i < (label === 'zombie' ? 3 : 2); i++) ctx.addNewTask(child(label));
          return label;
        },
      });
      // Keeps the algorithm open until the late commit is in the log.
      const keeper = defineTask({ name: 'keeper', process: () => zombieDone.opened.then(() => 'kept') });
      const next = defineTask({ name: 'next', process: (values: string[]) => values });
      const root = defineTask({ name: 'root', process: (_: void, ctx) => ctx.join([contested(), keeper()], next) });
      const rig = await openRig(context, { child, contested, keeper, next, root });
      const [blocked] = await Promise.all([rig.newHost(), rig.addPoller()]);
      blocked.freeze();
      rig.deliver = async (batch) => {
        if (batch.kind.name !== 'contested') return rig.run(batch);
        if (labels.length < 2) return rig.run(batch).finally(successorDone.open);
        void rig.run(batch, blocked.store).then(zombieDone.open);
        return { type: 'unknown', message: 'The connection was lost.' };
      };
      const algorithm = await rig.start(root());
      await successorDone.opened;
      woken.open();
      expect(await endOf(algorithm)).toMatchObject(completed(['successor', 'kept'], 6));
      expect(children).toEqual(['successor', 'successor']);
    },
  );

  test.concurrent('each join runs once, after its own leaves, in every finishing order', async (context) => {
    const { expect } = context;
    let events: string[] = [];
    let gates = new Map<string, ReturnType<typeof latch>>();
    const next = defineTask({ name: 'next', process: (ids: string[]) => (events.push(ids.join('')), ids.join('')) });
    const leaves = Object.fromEntries(
      ['a', 'b', 'c', 'd'].map((name) => [
        name,
        defineTask({ name, process: () => gates.get(name)!.opened.then(() => name) }),
      ]),
    );
    const branch = defineTask({
      name: 'branch',
      process: (names: string[], ctx) =>
        ctx.join(
          names.map((name) => leaves[name]!()),
          next,
        ),
    });
    const root = defineTask({
      name: 'root',
      process: (_: void, ctx) => ctx.join([branch(['a', 'b']), branch(['c', 'd'])], next),
    });
    const rig = await openRig(context, { ...leaves, next, branch, root });
    await rig.addPoller();
    let committed = latch();
    rig.deliver = (batch) => rig.run(batch).finally(() => batch.kind.name in leaves && committed.open());
    for (const order of ordersOf(Object.keys(leaves))) {
      events = [];
      gates = new Map(order.map((name) => [name, latch()]));
      const algorithm = await rig.start(root());
      const expected: string[] = [];
      for (const name of order) {
        for (const list of [events, expected]) list.push(name);
        committed = latch();
        gates.get(name)!.open();
        await committed.opened;
        const siblings = name < 'c' ? ['a', 'b'] : ['c', 'd'];
        if (!siblings.every((sibling) => expected.includes(sibling))) continue;
        expected.push(siblings.join(''));
        await expect.poll(() => events, { interval: 2 }).toContain(siblings.join(''));
      }
      expect(await endOf(algorithm)).toMatchObject(completed('abcd', 10));
      expect(events).toEqual([...expected, 'abcd']);
    }
  });

  test('20,000 children run once each, though their parent dies between storing and committing them', async (context) => {
    const { expect } = context;
    const runs = Array<number>(20_000).fill(0);
    const padding = 'x'.repeat(1000);
    const child = defineTask({
      name: 'child',
      process([index, text]: [number, string]) {
        if (text === padding) runs[index]!++;
      },
    });
    const root = defineTask({
      name: 'root',
      process(_: void, ctx) {
        for (const index of runs.keys()) ctx.addNewTask(child([index, padding]));
        return ctx.attempt;
      },
    });
    const rig = await openRig(context, { child, root });
    const [doomed] = await Promise.all([rig.newHost(), rig.addPoller()]);
    vi.spyOn(doomed.store.shard(0), 'publish').mockRejectedValue(new Error('The process died.'));
    rig.deliver = (batch) => {
      rig.deliver = (later) => rig.run(later);
      return rig.run(batch, doomed.store);
    };
    expect(await endOf(await rig.start(root()))).toMatchObject(completed(2, 20_001));
    expect(new Set(runs)).toEqual(new Set([1]));
  });
});
