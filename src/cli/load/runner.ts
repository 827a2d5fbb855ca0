import { concealed, type Config } from '../../platform/config/config.ts';
import type { Environment } from '../../core/environment.ts';
import { messageOf } from '../../core/errors.ts';
import { sleep } from '../../core/timing.ts';
import type { Grid } from '../../grid/grid.ts';
import { Meter, type RunnerReport } from './meter.ts';
import type { Pause, RunnerPlan } from './plan.ts';

/** What the runners of one load share. */
export interface LoadContext {
  grid: Grid;
  config: Config;
  environment: Environment;
  clientId: string;
  stop: AbortSignal;
}

/** One run on one structure. No two runs have the same label. */
export type Run = (structure: number, label: string, meter: Meter) => Promise<void>;

/** Runs on all of a runner's structures at once. A call that fails ends its structure's runs, whose state is then unknown. */
export async function drive(context: LoadContext, plan: RunnerPlan, run: Run): Promise<RunnerReport> {
  const {
    environment: { log },
    clientId,
    stop,
  } = context;
  const meter = new Meter(plan, log);
  const work = async (structure: number): Promise<void> => {
    try {
      for (let index = 0; index < plan.runs; index++) {
        await pause(context, index === 0 ? plan.sleeps.initial : plan.sleeps.betweenRuns);
        await run(structure, `${clientId}.${structure}.${index}`, meter);
        log.info('A run ended', { runner: plan.runner, structure, run: index });
      }
    } catch (error) {
      if (error !== stop.reason) meter.fail(messageOf(concealed(error, context.config)));
    }
  };
  await Promise.all(Array.from({ length: plan.structures }, (_, structure) => work(structure)));
  return meter.report();
}

/** Rejects if the load has been stopped. */
export async function pause({ environment, stop }: LoadContext, { durationMs = 0, random }: Pause = {}): Promise<void> {
  if (durationMs > 0) await sleep(environment.clock, random ? Math.random() * durationMs : durationMs, stop);
  stop.throwIfAborted();
}

/** Waits for every call even if one fails, since a write that lands after the clean-up brings its structure back. */
export async function allOf<Result>(calls: Promise<Result>[]): Promise<Result[]> {
  await Promise.allSettled(calls);
  return Promise.all(calls);
}
