// The real engine on a fake clock with Lambda's latencies, at sizes that no test machine has.
import { DEFAULT_SETTINGS } from '../src/core/settings.ts';
import { sleep } from '../src/core/timing.ts';
import { createMemoryGrid } from '../src/grid/memory/memory-grid.ts';
import { LAMBDA_PACE } from '../src/hosts/lambda/pace.ts';
import { StandingPoller } from '../src/engine/poller/standing-poller.ts';
import { GridService } from '../src/engine/service/grid-service.ts';
import { validatorOf } from '../src/engine/service/start-validator.ts';
import { Catalog } from '../src/tasks/catalog.ts';
import { defineTask } from '../src/tasks/define-task.ts';
import { closeRuns } from '../src/engine/terminator/terminator.ts';
import { Fleet } from './world/fleet.ts';
import type { Host } from './world/host.ts';
import { FakeInvoker, type Deliver } from './world/invoker.ts';
import { soundNetwork } from './world/link.ts';
import { Loop } from './world/loop.ts';
import { World } from './world/world.ts';

/** Assumed, not measured: one way to a member, one way to a worker, and a poller's time to sign and send an invoke. */
const GRID_MS = 0.5;
const INVOKE_MS = 15;
const SEND_MS = 0.5;
/** A poller has 1,024 file descriptors. */
const SOCKETS_MAX = 800;
const TINY_MS = 0.005;
const FAN_OUT = 20_000;
const [WARM_UP_MS, WINDOW_MS] = [3000, 3000];

interface Meter {
  invocations: number;
  billedMs: number;
  usefulMs: number;
}

function appOn(host: Host, meter: Meter): Catalog {
  const work = defineTask({
    name: 'work',
    async process(taskMs: number): Promise<void> {
      if (taskMs < 1) host.spend(taskMs);
      else await sleep(host, taskMs);
      meter.usefulMs += taskMs;
    },
  });
  const spawn = defineTask({
    name: 'spawn',
    process([count, taskMs]: [number, number], ctx): void {
      for (let i = 0; i < count; i++) ctx.addNewTask(work(taskMs));
    },
  });
  return new Catalog({ work, spawn }, 'The app');
}

function deploy(workers: number, topics: number): { loop: Loop; service: GridService; meter: Meter } {
  const loop = new Loop();
  const settings = { ...DEFAULT_SETTINGS, topic: { ...DEFAULT_SETTINGS.topic, count: topics } };
  const world = new World({
    loop,
    grid: createMemoryGrid({ clock: loop }),
    network: soundNetwork(() => GRID_MS),
    settings,
  });
  const meter: Meter = { invocations: 0, billedMs: 0, usefulMs: 0 };
  const fleet = new Fleet(world, ({ host }) => appOn(host, meter));

  for (let shard = 0; shard < topics; shard++) {
    const { host, store } = world.spawn('poller');
    let sentAt = 0;
    const deliver: Deliver = async (batch) => {
      sentAt = Math.max(sentAt, loop.now()) + SEND_MS;
      await sleep(loop, sentAt - loop.now() + INVOKE_MS);
      const startedAt = loop.now();
      const end = await fleet.run(batch);
      meter.invocations++;
      meter.billedMs += Math.ceil(loop.now() - startedAt);
      await sleep(loop, INVOKE_MS);
      return end;
    };
    const invoker = new FakeInvoker(host, {
      size: Math.min(SOCKETS_MAX, Math.floor(workers / topics)),
      pace: LAMBDA_PACE,
      deliver,
    });
    new StandingPoller({ store, invoker, terminate: closeRuns.bind(undefined, store) }, store.shard(shard));
  }
  const { host, store } = world.spawn('client');
  const service = new GridService({
    store,
    validator: validatorOf(appOn(host, meter)),
    close: () => Promise.resolve(),
  });
  return { loop, service, meter };
}

/** How many workers are inside a task's body, on average, while work is plentiful. */
async function saturate(workers: number, topics: number, taskMs: number): Promise<void> {
  const { loop, service, meter } = deploy(workers, topics);
  const measure = async (): Promise<void> => {
    // Algorithms fall on topics by a hash, so it takes a few for each to leave none empty.
    const input = [(FAN_OUT * 50) / taskMs + 2000, taskMs];
    await Promise.all(Array.from({ length: 8 * topics }, () => service.start({ task: 'spawn', input })));
    await sleep(loop, WARM_UP_MS);
    const before = { ...meter };
    await sleep(loop, WINDOW_MS);
    const [usefulMs, invocations] = [meter.usefulMs - before.usefulMs, meter.invocations - before.invocations];
    const [busy, tasksPerS, invocationsPerS] = [usefulMs, (usefulMs / taskMs) * 1000, invocations * 1000].map((sum) =>
      Math.round(sum / WINDOW_MS),
    );
    console.log(JSON.stringify({ workers, topics, taskMs, busy, tasksPerS, invocationsPerS }));
  };
  await loop.run(measure());
}

/** What one algorithm uses, scaled to a million tasks. */
async function bill(count: number, taskMs: number): Promise<void> {
  const { loop, service, meter } = deploy(SOCKETS_MAX, 1);
  const measure = async (): Promise<void> => {
    const { state } = await service.start({ task: 'spawn', input: [count, taskMs] });
    const { tasksCompleted, timeOfProcessingMs } = await service.state(state.id, 3_600_000);
    if (tasksCompleted !== count + 1) throw new Error(`Only ${tasksCompleted} tasks completed.`);
    // A tiny task moves its worker's clock and not the loop's.
    const workerMs = meter.billedMs + (taskMs < 1 ? meter.usefulMs : 0);
    const [invocations, workerS, pollerS] = [meter.invocations, workerMs / 1000, timeOfProcessingMs / 1000].map((sum) =>
      Number(((sum * 1e6) / count).toPrecision(3)),
    );
    console.log(JSON.stringify({ taskMs, counted: count, perMillion: { invocations, workerS, pollerS } }));
  };
  await loop.run(measure());
}

for (const taskMs of [100, 1000]) {
  for (const [workers, topics] of [
    [800, 1],
    [10_000, 1],
    [10_000, 4],
    [10_000, 13],
  ] as const)
    await saturate(workers, topics, taskMs);
}
await bill(1_000_000, TINY_MS);
await bill(200_000, 10);
await bill(20_000, 1000);
