import { fileURLToPath } from 'node:url';
import { openService } from '../../hosts/library/open.ts';
import type { Service } from '../../engine/service/service.ts';
import { Store } from '../../engine/store/store.ts';
import type { Config } from '../../platform/config/config.ts';
import { listStructures, type Structure } from '../doctor/inventory.ts';
import { digestOf, payloadOf } from './payload.ts';
import type { RunnerPlan } from './plan.ts';
import type { Run, LoadContext } from './runner.ts';

// Through dist/, so that it is the built file even when this one runs from src/.
const APP = fileURLToPath(new URL('../../../dist/cli/load/app.js', import.meta.url));
const WAIT_MS = 250;
const STALL_MS = 60_000;

/** The user's settings, on a topic that no app can have. */
function configOf({ config, clientId }: LoadContext, { prefix }: RunnerPlan): Config {
  const topic = { ...config.settings.topic, name: `${prefix}task-${clientId}` };
  return { ...config, settings: { ...config.settings, topic }, given: { ...config.given, url: undefined } };
}

export function openEngine(context: LoadContext, plan: RunnerPlan): Promise<Service> {
  return openService({ app: APP, log: context.environment.log, drainMs: 0 }, configOf(context, plan));
}

/** One algorithm, which forks a task for each entry and joins their digests. */
export function taskRun(
  { stop, environment: { clock } }: LoadContext,
  { entries, entryBytes }: RunnerPlan,
  engine: Pick<Service, 'start' | 'state'>,
): Run {
  return async (_structure, label, meter) => {
    const { status, result, tasksCompleted, errorTasks } = await meter.time(async () => {
      let { state } = await engine.start({ task: 'load', input: { label, entries, entryBytes } });
      for (let movedAtMs = clock.now(); state.status === 'STARTED';) {
        stop.throwIfAborted();
        const before = state.tasksCompleted;
        state = await engine.state(state.id, WAIT_MS);
        if (state.tasksCompleted > before) movedAtMs = clock.now();
        if (clock.now() - movedAtMs > STALL_MS) throw new Error('No task completed for a minute. Run "drey doctor".');
      }
      return state;
    });
    const digests = Array.from({ length: entries }, (_, i) => digestOf(payloadOf(`${label}.${i}`, entryBytes)));
    if (status !== 'COMPLETED') meter.fail(`An algorithm ended as ${status}. ${errorTasks[0]?.message ?? ''}`.trim());
    else if (result !== digestOf(digests.join())) meter.fail('An algorithm gave a wrong result.');
    else if (tasksCompleted !== entries + 2)
      meter.fail(`An algorithm counted ${tasksCompleted} of ${entries + 2} tasks.`);
    else meter.entries += entries;
  };
}

/** What a closed engine has left under its topic. */
export async function remainsOfEngine(context: LoadContext, plan: RunnerPlan): Promise<Structure[]> {
  const store = new Store(context.grid, configOf(context, plan).settings, context.environment);
  // A map that a late write brought back is in the registry, though the cluster does not list it.
  for (const owner of await store.data.owners()) await store.data.free(owner);
  const topic = store.settings.topic.name;
  const held = await listStructures(context.grid, context.environment.clock);
  return held.filter(({ name }) => name.split(':')[0] === topic || name.startsWith(`${store.prefix}:`));
}
