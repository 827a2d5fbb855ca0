import { setMaxListeners } from 'node:events';
import { concealed, type Config } from '../../platform/config/config.ts';
import { messageOf } from '../../core/errors.ts';
import type { Structure } from '../doctor/inventory.ts';
import type { Grid } from '../../grid/grid.ts';
import { connectHazelcast } from '../../grid/hazelcast/hazelcast-grid.ts';
import { createEnvironment } from '../../platform/host/environment.ts';
import type { Service } from '../../engine/service/service.ts';
import { claimStructures } from './claims.ts';
import { serveHealth } from './health.ts';
import type { RunnerReport } from './meter.ts';
import type { Plan, RunnerPlan } from './plan.ts';
import { allOf, drive, type Stage } from './runner.ts';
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
    const stage = { grid, config, environment, clientId, stop };
    const { runners, leftBehind } = await perform(stage, plan.runners, (ready) => (isReady = ready));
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
  stage: Stage,
  plans: RunnerPlan[],
  setReady: (ready: boolean) => void,
): Promise<Pick<LoadReport, 'runners' | 'leftBehind'>> {
  const {
    grid,
    clientId,
    config,
    environment: { log },
  } = stage;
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
    await claimStructures(stage, plans, owned);
    engine = taskPlan && (await openEngine(stage, taskPlan));
    setReady(true);
    log.info('The load started', { clientId, runners: plans.map(({ runner }) => runner) });
    const drives = plans.map((plan) =>
      drive(stage, plan, plan === taskPlan ? taskRun(stage, plan, engine!) : structureRun(stage, plan)),
    );
    return { runners: await allOf(drives), leftBehind };
  } finally {
    setReady(false);
    await destroy(owned);
    if (engine) await attempt(engine.close(), 'A worker');
    if (taskPlan) await attempt(remainsOfEngine(stage, taskPlan).then(destroy), `The topic of the client ${clientId}`);
  }
}
