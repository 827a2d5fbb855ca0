// The real engine on a fake clock with Lambda's latencies and limits, at sizes that no test machine has.
import type { Batch } from '../src/core/protocol/batch.ts';
import { DEFAULT_SETTINGS } from '../src/core/settings.ts';
import { THRESHOLDS } from '../src/core/thresholds.ts';
import { sleep } from '../src/core/timing.ts';
import { requestsMax, Roster } from '../src/engine/poller/roster.ts';
import { StandingPoller } from '../src/engine/poller/standing-poller.ts';
import { GridService } from '../src/engine/service/grid-service.ts';
import { validatorOf } from '../src/engine/service/start-validator.ts';
import { closeRuns } from '../src/engine/terminator/terminator.ts';
import { createMemoryGrid } from '../src/grid/memory/memory-grid.ts';
import type { Reply } from '../src/hosts/lambda/functions.ts';
import { LambdaInvoker } from '../src/hosts/lambda/invoker.ts';
import { STAY_MS_MAX } from '../src/hosts/lambda/pace.ts';
import { sizingFor } from '../src/platform/member/sizing.ts';
import { Catalog } from '../src/tasks/catalog.ts';
import { defineTask, type TaskDefinition } from '../src/tasks/define-task.ts';
import { Fleet } from './world/fleet.ts';
import type { Host } from './world/host.ts';
import { soundNetwork, type Network } from './world/link.ts';
import { Loop } from './world/loop.ts';
import { World } from './world/world.ts';

/** Assumed, not measured: one way to a member, one way to a worker, a cold start, and a poller's time for an invoke with its handshake. */
const [GRID_MS, INVOKE_MS, COLD_MS, SEND_MS] = [0.5, 15, 500, 2];
/** From `npm run bench -- crowd`: the poller's time for each message, and a member's for each of a batch's two requests. */
const [POLLER_MS, MEMBER_MS] = [0.17, 0.22];
/** Those of the smallest Graviton machine that has the heap for 10,000 workers. */
const MEMBER_CORES = 4;
/** Lambda adds this many environments to a function in 10 s. */
const SCALING_BURST = 1000;
const TINY_MS = 0.005;
const FAN_OUT = 20_000;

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
  const spawn: TaskDefinition<[number, number]> = defineTask({
    name: 'spawn',
    process([count, taskMs]: [number, number], ctx): void {
      if (count > FAN_OUT) ctx.addNewTask(spawn([count - FAN_OUT, taskMs]));
      for (let i = 0; i < Math.min(count, FAN_OUT); i++) ctx.addNewTask(work(taskMs));
    },
  });
  return new Catalog({ work, spawn }, 'The app');
}

/** Each request waits for one of the member's cores. */
function loadedNetwork(loop: Loop): Network {
  const freeAt = Array.from({ length: MEMBER_CORES }, () => 0);
  let requests = 0;
  return {
    ...soundNetwork(() => GRID_MS),
    serve(request) {
      const core = requests++ % MEMBER_CORES;
      freeAt[core] = Math.max(freeAt[core]!, loop.now()) + MEMBER_MS;
      return new Promise((resolve) => void loop.after(freeAt[core]! - loop.now(), () => resolve(request.apply())));
    },
  };
}

/** The worker function: it reuses an idle environment, adds one if its rate of scaling allows, or throttles. */
function lambdaOf(loop: Loop, fleet: Fleet, meter: Meter): (batch: Batch) => Promise<Reply> {
  let [idle, allowance, countedAt] = [0, SCALING_BURST, loop.now()];
  return async (batch) => {
    await sleep(loop, INVOKE_MS);
    allowance = Math.min(SCALING_BURST, allowance + ((loop.now() - countedAt) * SCALING_BURST) / 10_000);
    countedAt = loop.now();
    if (idle === 0 && allowance < 1)
      throw Object.assign(new Error('Rate exceeded'), { name: 'TooManyRequestsException' });
    if (idle > 0) idle--;
    else await sleep(loop, (allowance--, COLD_MS));
    const startedAt = loop.now();
    const end = await fleet.run(batch);
    idle++;
    meter.invocations++;
    meter.billedMs += Math.ceil(loop.now() - startedAt);
    await sleep(loop, INVOKE_MS);
    return { failed: end.type !== 'returned', payload: end };
  };
}

function deploy(workers: number): { loop: Loop; service: GridService; meter: Meter; roster: Roster } {
  const loop = new Loop();
  const grid = createMemoryGrid({ clock: loop, ringCapacity: sizingFor(workers).capacity });
  const world = new World({ loop, grid, network: loadedNetwork(loop), settings: DEFAULT_SETTINGS });
  const meter: Meter = { invocations: 0, billedMs: 0, usefulMs: 0 };
  const fleet = new Fleet(world, ({ host }) => appOn(host, meter), { stayMs: STAY_MS_MAX, limitMs: 290_000 });
  const lambda = lambdaOf(loop, fleet, meter);

  const { host, store } = world.spawn('poller');
  let freeAt = 0;
  /** Returns how long the poller is now busy for. */
  const charge = (costMs: number): number => {
    freeAt = Math.max(freeAt, loop.now()) + costMs;
    host.freeze(freeAt - loop.now());
    return freeAt - loop.now();
  };
  const invoke = (_: string, batch: unknown, signal?: AbortSignal, onSent?: () => void): Promise<Reply> =>
    new Promise((resolve, reject) => {
      signal?.addEventListener('abort', () => reject(signal.reason));
      const sent = sleep(loop, charge(SEND_MS));
      void host.hear(sent).then(onSent);
      host.hear(sent.then(() => lambda(batch as Batch))).then(resolve, reject);
    });
  const roster = new Roster(
    store,
    new LambdaInvoker({ invoke }, 'worker', Math.min(workers, requestsMax()), host, store.environment.log),
    workers,
  );
  const terminate = closeRuns.bind(undefined, store);
  new StandingPoller({ store, invoker: roster, terminate, onMessage: () => charge(POLLER_MS) }, store.shard(0));

  const client = world.spawn('client');
  const validator = validatorOf(appOn(client.host, meter));
  return { loop, meter, roster, service: new GridService({ store: client.store, validator, close: async () => {} }) };
}

/** How many workers one algorithm keeps inside a task's body, on average, once Lambda has had time to add them. */
async function saturate(workers: number, taskMs: number, windowMs: number): Promise<void> {
  const { loop, service, meter, roster } = deploy(workers);
  const measure = async (): Promise<void> => {
    const startedAt = loop.now();
    const plentyMs = (workers / SCALING_BURST) * 10_000 + windowMs + 10_000;
    await service.start({ task: 'spawn', input: [(workers * plentyMs) / taskMs, taskMs] });
    while (roster.working < 0.95 * workers) await sleep(loop, 1000);
    const rampS = Math.round((loop.now() - startedAt) / 1000);
    const before = { ...meter };
    await sleep(loop, windowMs);
    const busy = Math.round((meter.usefulMs - before.usefulMs) / windowMs);
    const invocationsPerS = Math.round((1000 * (meter.invocations - before.invocations)) / windowMs);
    console.log(JSON.stringify({ workers, taskMs, rampS, busy, invocationsPerS }));
    if (busy < 0.9 * workers) process.exitCode = 1;
  };
  await loop.run(measure());
}

/** What one algorithm uses, scaled to a million tasks. */
async function bill(count: number, taskMs: number): Promise<void> {
  const { loop, service, meter } = deploy(800);
  const measure = async (): Promise<void> => {
    const { state } = await service.start({ task: 'spawn', input: [count, taskMs] });
    const { tasksCompleted, timeOfProcessingMs } = await service.state(state.id, 3_600_000);
    if (tasksCompleted !== count + Math.ceil(count / FAN_OUT))
      throw new Error(`Only ${tasksCompleted} tasks completed.`);
    await sleep(loop, 2 * THRESHOLDS.idleMs);
    // A tiny task moves its worker's clock and not the loop's.
    const workerMs = meter.billedMs + (taskMs < 1 ? meter.usefulMs : 0);
    const [invocations, workerS, pollerS] = [meter.invocations, workerMs / 1000, timeOfProcessingMs / 1000].map((sum) =>
      Number(((sum * 1e6) / count).toPrecision(3)),
    );
    const billedPerUseful = Number((workerMs / meter.usefulMs).toPrecision(4));
    console.log(
      JSON.stringify({ taskMs, counted: count, billedPerUseful, perMillion: { invocations, workerS, pollerS } }),
    );
    if (taskMs >= 100 && billedPerUseful > 1.05) process.exitCode = 1;
  };
  await loop.run(measure());
}

await bill(1_000_000, TINY_MS);
await bill(200_000, 10);
await bill(50_000, 100);
await bill(300, 100);
await bill(20_000, 1000);
await saturate(800, 100, 10_000);
await saturate(800, 1000, 60_000);
await saturate(10_000, 1000, 60_000);
