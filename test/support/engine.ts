import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, describe, type TestContext } from 'vitest';
import type { Batch, InvocationEnd } from '../../src/core/protocol/batch.ts';
import type { Settings } from '../../src/core/settings.ts';
import { StandingPoller } from '../../src/engine/poller/standing-poller.ts';
import { GridService } from '../../src/engine/service/grid-service.ts';
import { validatorOf } from '../../src/engine/service/start-validator.ts';
import { Store } from '../../src/engine/store/store.ts';
import { closeRuns } from '../../src/engine/terminator/terminator.ts';
import { connectHazelcast } from '../../src/grid/hazelcast/hazelcast-grid.ts';
import { algorithmOf } from '../../src/hosts/library/algorithm.ts';
import { InProcessInvoker } from '../../src/hosts/testing/in-process-invoker.ts';
import { AlgorithmManager, type Algorithm, type Task } from '../../src/index.ts';
import { resolveConfig } from '../../src/platform/config/config.ts';
import { createEnvironment } from '../../src/platform/host/environment.ts';
import { Catalog } from '../../src/tasks/catalog.ts';
import { asTask } from '../../src/tasks/task.ts';
import { decodeValue } from '../../src/tasks/values/codec.ts';
import { describeOnMember, memberAddress, uniqueName } from './member.ts';

/** The final state, however the algorithm ends. */
export async function endOf<Result>(algorithm: Algorithm<Result>) {
  await algorithm.result().catch(() => {});
  return algorithm.state();
}

/** What the final state holds if exactly this many tasks gave this result. */
export function completed(result: unknown, tasks: number) {
  return { status: 'COMPLETED', result, tasksAdded: tasks, tasksCompleted: tasks, errorTasks: [] };
}

type Solve = <Result>(task: Task<Result>) => ReturnType<typeof endOf<Result>>;

/** The same tests embedded and on a member, each with one manager of two workers for a fixture app. */
export function describeOnBothGrids(fixture: string, body: (solve: Solve) => void) {
  const app = fileURLToPath(new URL(`../fixtures/apps/${fixture}`, import.meta.url));
  const suite = (address: () => string | undefined) => () => {
    let manager: AlgorithmManager;
    beforeAll(async () => {
      const topic = { name: uniqueName('engine') };
      manager = await AlgorithmManager.create({ app, hazelcast: address(), workers: 2, topic });
    });
    afterAll(() => manager?.close());
    body(async (task) => endOf(await manager.solveAlgorithm(task)));
  };
  describe(
    'embedded',
    suite(() => undefined),
  );
  describeOnMember('on a member', suite(memberAddress));
}

/** A signal between a test and its tasks. */
export function latch() {
  let open!: () => void;
  const opened = new Promise<void>((resolve) => (open = resolve));
  return { open, opened };
}

/** Stands for a process with a connection of its own. Once frozen, none of its timers fires. */
async function openHost(settings: Settings) {
  const environment = createEnvironment({ debug() {}, info() {}, warn() {}, error: console.error });
  const { clock } = environment;
  let frozen = false;
  environment.clock = {
    ...clock,
    after: (delayMs, action) => clock.after(delayMs, () => frozen || action()),
  };
  const grid = await connectHazelcast({
    config: { network: { clusterMembers: [memberAddress()] } },
    connectTimeoutMs: 30_000,
  });
  let closed: Promise<void> | undefined;
  const freeze = () => void (frozen = true);
  return {
    store: new Store(grid, settings, environment),
    freeze,
    kill() {
      freeze();
      return (closed ??= grid.close());
    },
  };
}

/**
 * The real engine on the real member, all in this process, so that tasks can share variables with their test.
 * Replace `deliver` to decide what becomes of each batch.
 */
export async function openRig({ onTestFinished }: TestContext, tasks: object) {
  const { settings } = await resolveConfig({ topic: { name: uniqueName('rig') } }, {});
  const catalog = new Catalog(tasks, 'The test');
  const newHost = async () => {
    const host = await openHost(settings);
    onTestFinished(() => host.kill());
    return host;
  };
  const { store } = await newHost();
  const service = new GridService({ store, validator: validatorOf(catalog), close: () => Promise.resolve() });

  const rig = {
    store,
    newHost,
    /** Runs a batch to its last commit. */
    run: (batch: Batch, on: Store = store) => new InProcessInvoker({ store: on, catalog }, 1).run(batch),
    deliver: (batch: Batch): Promise<InvocationEnd> => rig.run(batch),
    async start<Result>(task: Task<Result>) {
      const { kind, input } = asTask(task, 'start');
      const { state } = await service.start({ task: kind.name, input: decodeValue(input) });
      return algorithmOf<Result>(service, state.id);
    },
    /** Killing the host that this answers leaves the lease held and the checkpoint stale, as a crash does. */
    async addPoller() {
      const host = await newHost();
      const invoker = new InProcessInvoker({ store, catalog }, 8, (batch) => rig.deliver(batch));
      const terminate = closeRuns.bind(undefined, host.store);
      new StandingPoller({ store: host.store, invoker, terminate }, host.store.shard(0));
      return host;
    },
  };
  return rig;
}
