import { once, setMaxListeners } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { DreyError, messageOf } from '../../core/errors.ts';
import type { Service } from '../../engine/service/service.ts';
import type { Grid } from '../../grid/grid.ts';
import { connectHazelcast } from '../../grid/hazelcast/hazelcast-grid.ts';
import { concealed, type Config } from '../../platform/config/config.ts';
import { createEnvironment } from '../../platform/host/environment.ts';
import { listStructures, type Structure } from '../doctor/inventory.ts';
import type { RunnerReport } from './meter.ts';
import { namesOf, type Plan, type RunnerPlan } from './plan.ts';
import { allOf, drive, type LoadContext } from './runner.ts';
import { structureRun } from './structure-runs.ts';
import { openEngine, remainsOfEngine, taskRun } from './task-run.ts';

export interface LoadReport {
  ok: boolean;
  clientId: string;
  runners: RunnerReport[];
  /** Why something could not be removed. */
  leftBehind: string[];
}

/** Runs all the runners at once. When `stop` aborts, it still tidies up and reports. */
export async function runLoad(plan: Plan, config: Config, stop: AbortSignal): Promise<LoadReport> {
  setMaxListeners(0, stop);
  const environment = createEnvironment();
  const { log } = environment;
  const clientId = environment.newId();
  let isReady = false;
  const health = plan.port === undefined ? undefined : await serveHealth(plan.port, () => isReady);
  if (health) log.info('Serving liveness and readiness', { url: health.url });
  let grid: Grid | undefined;
  try {
    grid = await connectHazelcast({ config: config.hazelcast, log });
    const context = { grid, config, environment, clientId, stop };
    const { runners, leftBehind } = await perform(context, plan.runners, (ready) => (isReady = ready));
    const ok = !stop.aborted && leftBehind.length === 0 && runners.every(({ faults }) => faults.length === 0);
    log.info('The load ended', { ok, runners });
    return { ok, clientId, runners, leftBehind };
  } catch (error) {
    throw concealed(error, config);
  } finally {
    health?.close();
    await grid?.close();
  }
}

async function perform(
  context: LoadContext,
  plans: RunnerPlan[],
  setReady: (ready: boolean) => void,
): Promise<Pick<LoadReport, 'runners' | 'leftBehind'>> {
  const {
    grid,
    clientId,
    config,
    environment: { log },
  } = context;
  const taskPlan = plans.find(({ runner }) => runner === 'task');
  const owned: Structure[] = [];
  const leftBehind: string[] = [];
  const attempt = (step: Promise<unknown>, what: string): Promise<unknown> =>
    step.catch((error: unknown) => {
      leftBehind.push(`${what} may be left behind: ${messageOf(concealed(error, config))}`);
      log.error('A clean-up step failed', { cause: leftBehind.at(-1) });
    });
  const destroy = (structures: Structure[]): Promise<unknown> =>
    Promise.all(structures.map(({ kind, name }) => attempt(grid.destroy(kind, name), `The ${kind} ${name}`)));
  let engine: Service | undefined;
  try {
    await reserveStructures(context, plans, owned);
    engine = taskPlan && (await openEngine(context, taskPlan));
    setReady(true);
    log.info('The load started', { clientId, runners: plans.map(({ runner }) => runner) });
    const drives = plans.map((plan) =>
      drive(context, plan, plan === taskPlan ? taskRun(context, plan, engine!) : structureRun(context, plan)),
    );
    return { runners: await allOf(drives), leftBehind };
  } finally {
    setReady(false);
    await destroy(owned);
    if (engine) await attempt(engine.close(), 'A worker');
    if (taskPlan)
      await attempt(remainsOfEngine(context, taskPlan).then(destroy), `The topic of the client ${clientId}`);
  }
}

/**
 * Adds to `owned` the structures that the load may write and destroy. A name with the client's id is its own. Any other
 * must not exist yet, and a marker beside it keeps out a second load that starts at the same moment.
 */
async function reserveStructures(context: LoadContext, plans: RunnerPlan[], owned: Structure[]): Promise<void> {
  const { grid, clientId } = context;
  const held = await listStructures(grid, context.environment.clock);
  for (const plan of plans) {
    const kind = plan.runner;
    if (kind === 'task') continue;
    for (const name of new Set(namesOf(plan, clientId))) {
      context.stop.throwIfAborted();
      if (!plan.appendClientId) {
        const marker = `drey-load:claim:${name}`;
        if (held.some((other) => other.kind === kind && other.name === name)) throw taken(kind, name);
        if ((await grid.map(marker).putIfAbsent('client', clientId, 60_000)) !== null) throw taken(kind, name);
        owned.push({ kind: 'map', name: marker });
        // The cluster does not list a structure that a write brought back after a destroy.
        const size = kind === 'topic' ? (await grid.topic(name).tail()) + 1 : await grid[kind](name).size();
        if (size > 0) throw taken(kind, name);
      }
      owned.push({ kind, name });
    }
  }
}

function taken(kind: string, name: string): DreyError {
  return new DreyError(
    'CONFLICT',
    `The ${kind} ${name} exists already, and a load uses only what it makes. ` +
      `Change ${kind}.prefix, or set ${kind}.appendClientId to true.`,
  );
}

/** Serves /liveness and /readiness on 127.0.0.1. */
async function serveHealth(port: number, isReady: () => boolean): Promise<{ url: string; close(): void }> {
  const server = createServer(({ url = '' }, response) => {
    const path = url.split('?')[0];
    if (path !== '/liveness' && path !== '/readiness') return void response.writeHead(404).end();
    const up = path === '/liveness' || isReady();
    response.writeHead(up ? 200 : 503, { 'content-type': 'application/json' }).end(JSON.stringify({ up }));
  });
  await once(server.listen(port, '127.0.0.1'), 'listening').catch((error: unknown) => {
    throw new DreyError(
      'UNAVAILABLE',
      `Cannot serve on port ${port} (${messageOf(error)}). Choose another with --port.`,
    );
  });
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    close: () => server.close().closeAllConnections(),
  };
}
