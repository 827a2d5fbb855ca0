import { repeat } from '../../src/core/background-job.ts';
import { settlesWithin, sleep } from '../../src/core/timing.ts';
import type { PollerSetup } from '../../src/engine/poller/poller.ts';
import { StandingPoller } from '../../src/engine/poller/standing-poller.ts';
import { sweep } from '../../src/engine/terminator/sweep.ts';
import { closeRuns } from '../../src/engine/terminator/terminator.ts';
import { FakeInvoker } from '../world/invoker.ts';
import type { Process } from '../world/world.ts';
import { Crew, type Deployment, type DeploymentSetup } from './deployment.ts';

const RESTART_MS = 200;
const FAREWELL_MS = 3000;

/** Long-lived processes that each stand by for every topic. One that ends is started again. */
export function deployStanding({ world, workers, lifeMs, sweepMs }: DeploymentSetup, nodes: number): Deployment {
  const crew = new Crew(world);

  async function serve({ host, store }: Process): Promise<void> {
    const invoker = new FakeInvoker(host, workers);
    const setup: PollerSetup = { store, invoker, terminate: closeRuns.bind(undefined, store) };
    const pollers = store.shards().map((shard) => new StandingPoller(setup, shard));
    const { signal } = new AbortController();
    repeat('Sweeping', store.environment, signal, sweepMs, async () => pollers[0]!.isLeading && sweep(store));
    await sleep(host, lifeMs());
    await settlesWithin(host, FAREWELL_MS, Promise.all(pollers.map((poller) => poller.stop())));
    await settlesWithin(host, FAREWELL_MS, Promise.all(pollers.map((poller) => poller.drained())));
  }

  async function supervise(): Promise<void> {
    while (!crew.isStopped) {
      await crew.run('node', serve);
      await sleep(world.loop, RESTART_MS);
    }
  }

  for (let i = 0; i < nodes; i++) void supervise();
  return { stop: () => crew.stop() };
}
