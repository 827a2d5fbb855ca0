import type { RunRef } from '../../src/core/protocol/run.ts';
import { settlesWithin, sleep } from '../../src/core/timing.ts';
import { Candidate } from '../../src/engine/poller/lease.ts';
import { Poller, type PollerSetup } from '../../src/engine/poller/poller.ts';
import { Roster } from '../../src/engine/poller/roster.ts';
import { sweep, unattendedShards } from '../../src/engine/terminator/sweep.ts';
import { closeRuns } from '../../src/engine/terminator/terminator.ts';
import { FakeInvoker } from '../world/invoker.ts';
import type { Process } from '../world/world.ts';
import { Crew, type Deployment, type DeploymentSetup } from './deployment.ts';

const WAKE_MS = 30;
const LOOK_MS = 200;
const LINGER_MS = 400;
const DRAIN_MS = 500;
const HAND_OVER_SILENCE_MS = 8000;

/** As on Lambda: workers stay, and a poller is woken, hands over before its time is up and exits when idle, under a watchdog. */
export function deployFunctions({ world, workers, lifeMs, sweepMs }: DeploymentSetup): Deployment {
  const crew = new Crew(world);

  function wake(shard: number): void {
    world.loop.after(WAKE_MS, () => void crew.run('poller', (process) => poll(process, shard)));
  }

  async function terminate(shard: number, runs: RunRef[]): Promise<RunRef[]> {
    const closed = await crew.run('terminator', ({ store }) => closeRuns(store, shard, runs));
    if (!closed) throw new Error('The terminator failed.');
    return closed;
  }

  async function poll({ host, store }: Process, index: number): Promise<void> {
    const shard = store.shard(index);
    const handOverAt = host.now() + lifeMs();
    const candidate = new Candidate(shard, store.environment);
    const roster = new Roster(
      store,
      new FakeInvoker(host, { ...workers, cancel: undefined }),
      workers.size,
      workers.size % 2 > 0,
    );
    const setup: PollerSetup = {
      store,
      invoker: roster,
      inFlightMax: workers.size,
      handOverSilenceMs: HAND_OVER_SILENCE_MS,
      terminate: (...args) => host.hear(terminate(...args)),
    };
    for (let lease = await candidate.acquire(); lease; lease = await candidate.acquire()) {
      const poller = await Poller.start(setup, shard, lease);
      for (let busyAt = host.now(); host.now() < Math.min(handOverAt, busyAt + LINGER_MS);) {
        if (await settlesWithin(host, LOOK_MS, poller.ended)) break;
        if (!poller.isIdle) busyAt = host.now();
      }
      await poller.stop();
      roster.close();
      candidate.termMin = poller.ledger.term;
      if (!(await store.needsPoller(shard, await shard.head()))) return;
      if (host.now() < handOverAt) continue;
      wake(index);
      await settlesWithin(host, DRAIN_MS, poller.drained());
      return;
    }
  }

  async function watch(): Promise<void> {
    for (await sleep(world.loop, sweepMs); !crew.isStopped; await sleep(world.loop, sweepMs)) {
      void crew.run('terminator', async ({ store }) => {
        for (const shard of await unattendedShards(store)) wake(shard);
        await sweep(store);
      });
    }
  }

  void watch();
  return { wake, stop: () => crew.stop() };
}
