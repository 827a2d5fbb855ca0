// The benchmark's shapes as a Drey app. The peers' versions are in engines/.
import { setTimeout as sleep } from 'node:timers/promises';
import { defineTask, RetryAfterError, type Task, type TaskContext, type TaskDefinition } from 'drey';
import { childrenOf, rootOf, T1, T3, type Tree, type TreeNode } from '../examples/uts-tree.ts';

function range(count: number): number[] {
  return Array.from({ length: count }, (_, i) => i);
}

/** A task that adds `size` children. */
function spawner(
  name: string,
  child: (n: number, setting: number) => Task,
): TaskDefinition<{ size: number; setting?: number }> {
  return defineTask({
    name,
    process({ size, setting = 0 }: { size: number; setting?: number }, ctx) {
      for (let n = 0; n < size; n++) ctx.addNewTask(child(n, setting));
    },
  });
}

export const nothing = defineTask({ name: 'nothing', process(_n: number) {} });
export const flat = spawner('flat', (n) => nothing(n));

export const pause = defineTask({ name: 'pause', perWorker: 500, process: (_n: number) => sleep(50) });
export const wait = spawner('wait', (n) => pause(n));

export const node = defineTask({
  name: 'node',
  process({ d, at }: { d: number; at: TreeNode }, ctx) {
    for (const child of childrenOf({ ...T1, d }, at)) ctx.addNewTask(node({ d, at: child }));
  },
});

export const sum = defineTask({ name: 'sum', process: (values: number[]) => values.reduce((a, b) => a + b, 0) });
export const number = defineTask({ name: 'number', process: (n: number) => n });
export const join = defineTask({
  name: 'join',
  process: (size: number, ctx) => ctx.join(range(size).map(number), sum),
});

export const second = defineTask({ name: 'second', process: (n: number) => sleep(1000, n) });
export const seconds = defineTask({
  name: 'seconds',
  process: (size: number, ctx) => ctx.join(range(size).map(second), sum),
});

export const chain = defineTask({
  name: 'chain',
  process(left: number, ctx) {
    if (left > 1) ctx.addNewTask(chain(left - 1));
  },
});

/** Work for the processor, since a wait on the clock would count the time that others had the core. */
export function churn(rounds: number): number {
  let bits = 1;
  for (let i = 0; i < rounds; i++) bits = Math.imul(bits ^ (bits >>> 15), 0x2c1b3c6d) + 1;
  return bits;
}
export const busy = defineTask({ name: 'busy', process: churn });
export const grain = spawner('grain', (_, rounds) => busy(rounds));

export const atomicCaller = defineTask({
  name: 'atomic-caller',
  perWorker: 50,
  async process(calls: number, ctx) {
    const counter = ctx.getAtomicLong('counter');
    let last = 0;
    for (let i = 0; i < calls; i++) last = await counter.incrementAndGet();
    return last;
  },
});

export const swapCaller = defineTask({
  name: 'swap-caller',
  perWorker: 50,
  async process(calls: number, ctx) {
    const map = await ctx.hazelcast.getMap<string, number>('counters');
    await map.putIfAbsent(ctx.algorithmId, 0);
    let last = 0;
    for (let i = 0; i < calls; i++) {
      do last = (await map.get(ctx.algorithmId))! + 1;
      while (!(await map.replaceIfSame(ctx.algorithmId, last - 1, last)));
    }
    return last;
  },
});

export const highest = defineTask({ name: 'highest', process: (values: number[]) => Math.max(...values) });
export const counter = defineTask({
  name: 'counter',
  process: ({ calls, swap }: { calls: number; swap: boolean }, ctx) =>
    ctx.join(
      range(100).map(() => (swap ? swapCaller : atomicCaller)(calls)),
      highest,
    ),
});

export const pureSum = defineTask({
  name: 'pure-sum',
  pure: true,
  process: (values: number[]) => values.reduce((a, b) => a + b, 1),
});
function pureWalk(name: string, tree: Tree): TaskDefinition<TreeNode, number> {
  const walk: TaskDefinition<TreeNode, number> = defineTask({
    name,
    pure: true,
    process(at: TreeNode, ctx) {
      const children = childrenOf(tree, at);
      return children.length === 0 ? 1 : ctx.join(children.map(walk), pureSum);
    },
  });
  return walk;
}
export const pureT1 = pureWalk('pure-t1', T1);
export const pureT3 = pureWalk('pure-t3', T3);

/** What the pure tasks are set against. */
export function countInALoop(tree: Tree): number {
  let nodes = 0;
  for (const stack = [rootOf(tree)]; stack.length > 0; nodes++) stack.push(...childrenOf(tree, stack.pop()!));
  return nodes;
}

/** Blocks its event loop, which is the hard case for a scheduler. Answers when and where it started. */
export const block = defineTask({
  name: 'block',
  process(ms: number) {
    const start = { at: performance.timeOrigin + performance.now(), pid: process.pid };
    if (ms > 0) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
    return start;
  },
});
export const gather = defineTask({ name: 'gather', process: (starts: { at: number; pid: number }[]) => starts });
export const blocks = defineTask({
  name: 'blocks',
  process: (times: number[], ctx) => ctx.join(times.map(block), gather),
});

export { childrenOf, rootOf, T1, T3 };

export const call = defineTask({
  name: 'call',
  rateLimit: { limit: 20, perMs: 1000 },
  async process(url: string) {
    if ((await fetch(url)).status === 429) throw new RetryAfterError(1000);
  },
});

export const calls = defineTask({
  name: 'calls',
  process({ url, size }: { url: string; size: number }, ctx) {
    for (let i = 0; i < size; i++) ctx.addNewTask(call(url));
  },
});

/** Its tasks are due a second apart, from tomorrow on. */
export const delayed = defineTask({
  name: 'delayed',
  process(size: number, ctx) {
    for (let i = 0; i < size; i++) ctx.addNewTask(call('').setDelay(86_400_000 + 1000 * i));
  },
});

export const cpu = defineTask({
  name: 'cpu',
  process: ({ size, rounds }: { size: number; rounds: number }, ctx) =>
    ctx.join(
      range(size).map(() => busy(rounds)),
      sum,
    ),
});

export function rowsOf(n: number): { id: number; name: string; score: number }[] {
  return range(1000).map((i) => ({ id: 1000 * n + i, name: `row ${i}`, score: i / 8 }));
}
export const someRows = defineTask({ name: 'some-rows', process: rowsOf });
export const countRows = defineTask({
  name: 'count-rows',
  process: (values: unknown[][]) => values.reduce((total, value) => total + value.length, 0),
});
export const rows = defineTask({
  name: 'rows',
  process: (size: number, ctx) => ctx.join(range(size).map(someRows), countRows),
});

export const reverse = defineTask({ name: 'reverse', process: (input: Uint8Array) => input.toReversed() });
export const lastBytes = defineTask({
  name: 'last-bytes',
  process: (values: Uint8Array[]) => values.reduce((total, value) => total + value.at(-1)!, 0),
});
export const bytes = defineTask({
  name: 'bytes',
  process: (size: number, ctx) =>
    ctx.join(
      range(size).map(() => reverse(new Uint8Array(2 ** 20).fill(1, 0, 1))),
      lastBytes,
    ),
});

export const touchCounters = defineTask({
  name: 'touch-counters',
  async process(count: number, ctx) {
    return (await Promise.all(range(count).map((n) => ctx.getAtomicLong(`counter-${n}`).incrementAndGet()))).length;
  },
});

const DAY_MS = 86_400_000;
export const waiter = defineTask({
  name: 'waiter',
  process: (n: number, ctx) => ctx.join([number(n).setDelay(DAY_MS)], sum),
});
export const waiters = spawner('waiters', (n) => waiter(n));

type Counts = { get(key: number): Promise<number | null>; set(key: number, value: number): Promise<void> };
interface Raises {
  how: 'plain' | 'lock' | 'transaction';
  /** Half run at once on each worker. */
  tasks: 100 | 1000;
  /** Of each task. With no `keys` they all share one. */
  times: number;
  keys: number;
}

async function raiseOften({ how, times, keys, n }: Raises & { n: number }, ctx: TaskContext): Promise<number> {
  let last = 0;
  for (let i = 0; i < times; i++) {
    const key = keys === 0 ? 0 : n * keys + (i % keys);
    const raise = async (map: Counts): Promise<number> => {
      const count = ((await map.get(key)) ?? 0) + 1;
      await map.set(key, count);
      return count;
    };
    if (how === 'transaction') last = await ctx.transaction((tx) => raise(tx.getMap('counts')));
    else if (how === 'lock') last = await ctx.getLock('key').withLock(() => raise(ctx.getMap('counts')));
    else last = await raise(ctx.getMap('counts'));
  }
  return last;
}
export const raiser = defineTask({ name: 'raiser', perWorker: 50, process: raiseOften });
export const wideRaiser = defineTask({ name: 'wide-raiser', perWorker: 500, process: raiseOften });
export const raises = defineTask({
  name: 'raises',
  process(setting: Raises, ctx) {
    const task = setting.tasks === 100 ? raiser : wideRaiser;
    return ctx.join(
      range(setting.tasks).map((n) => task({ ...setting, n })),
      highest,
    );
  },
});

export const writeKeys = defineTask({
  name: 'write-keys',
  perWorker: 5,
  process: (n: number, ctx) =>
    ctx.transaction(async (tx) => {
      for (let i = 0; i < 100; i++) await tx.getMap('keys').set(100 * n + i, i);
    }),
});
export const countKeys = defineTask({ name: 'count-keys', process: (_: unknown[], ctx) => ctx.getMap('keys').size() });
export const manyKeys = defineTask({
  name: 'many-keys',
  process: (keys: number, ctx) => ctx.join(range(keys / 100).map(writeKeys), countKeys),
});
