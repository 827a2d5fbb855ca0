import type { Clock } from '../../core/environment.ts';
import { checkInteger } from '../../core/options.ts';
import type { AlgorithmState } from '../../core/protocol/state.ts';
import { DEFAULT_SETTINGS } from '../../core/settings.ts';
import type { PollerSetup } from '../../engine/poller/poller.ts';
import { StandingPoller } from '../../engine/poller/standing-poller.ts';
import { onEndId, startOnEnd } from '../../engine/service/clean-up.ts';
import { GridService } from '../../engine/service/grid-service.ts';
import { nameOfOnEnd, requestOf } from '../../engine/service/service.ts';
import { validatorOf } from '../../engine/service/start-validator.ts';
import { Store } from '../../engine/store/store.ts';
import { closeRuns } from '../../engine/terminator/terminator.ts';
import { createMemoryGrid } from '../../grid/memory/memory-grid.ts';
import { createEnvironment } from '../../platform/host/environment.ts';
import { specOf, specOfKind, type TaskSpec } from '../../tasks/define-task.ts';
import type { PlannedTask, Task } from '../../tasks/task.ts';
import { decodeValue } from '../../tasks/values/codec.ts';
import { algorithmOf, followOutputs } from '../library/algorithm.ts';
import { failingFirst } from './first-attempts.ts';
import { InProcessInvoker } from './in-process-invoker.ts';
import { AppCatalog, LearningCatalog, type Adapt } from './test-catalog.ts';

const WORKERS = 8;
const WAIT_MS = 20_000;

export interface RunOptions {
  /** The app's module, to check that it exports every task that runs. Default: any task may run. */
  app?: object;
  /** Lets each task's first attempt run to its end, then discards it as failed, at no cost in retries. Default: false. */
  failFirstAttempts?: boolean;
  /** How many invocations run at once, all on this event loop. Default: 8. */
  workers?: number;
  /** Terminates the algorithm when it aborts. */
  signal?: AbortSignal;
  /** A task that then runs as an algorithm of its own, on the final state. The call rejects if that one fails. */
  onEnd?: (state: never) => Task;
}

/** An algorithm's final state, with all that its tasks gave to `ctx.emit`. */
export interface RunState<Result = unknown> extends AlgorithmState<Result> {
  outputs: unknown[];
}

/** Runs one algorithm on an engine of its own, which is gone when this settles. `adapt` may replace each task's body. */
export async function runEngine(task: PlannedTask, options: RunOptions, adapt: Adapt): Promise<RunState> {
  const { app, failFirstAttempts, signal } = options;
  const onEnd = nameOfOnEnd(options.onEnd);
  const workers = checkInteger(options.workers ?? WORKERS, 'workers', 1);
  const seen = new Set<string>();
  const wrap = failFirstAttempts ? (spec: TaskSpec): TaskSpec => failingFirst(adapt(spec), seen) : adapt;
  const catalog = app
    ? new AppCatalog(app, wrap)
    : new LearningCatalog([specOfKind(task.kind), specOf(options.onEnd)], wrap);
  const environment = createEnvironment();
  const clock = stoppable(environment.clock);
  const grid = createMemoryGrid({ clock });
  const store = new Store(grid, DEFAULT_SETTINGS, { ...environment, clock });
  const invoker = new InProcessInvoker({ store, catalog }, workers);
  const setup: PollerSetup = { store, invoker, skipsDelays: true, terminate: closeRuns.bind(undefined, store) };
  const poller = new StandingPoller(setup, store.shard(0));
  const service = new GridService({ store, validator: validatorOf(catalog), close: () => grid.close() });
  let terminated: Promise<unknown> | undefined;
  const id = environment.newId();
  const terminate = (): void => void (terminated = service.terminate(id));
  try {
    await service.start({ id, ...requestOf(task), onEnd });
    if (signal?.aborted) terminate();
    signal?.addEventListener('abort', terminate);
    while ((await service.state(id, WAIT_MS)).status === 'STARTED');
    signal?.removeEventListener('abort', terminate);
    await terminated;
    const outputs: unknown[] = [];
    for await (const output of followOutputs(service, id)) outputs.push(decodeValue(output));
    if (onEnd !== undefined) {
      const record = (await store.records.get(id))!;
      await startOnEnd(store, record);
      await algorithmOf(service, onEndId(record.run, 0)).result();
    }
    return { ...(await service.state(id)), outputs };
  } finally {
    signal?.removeEventListener('abort', terminate);
    await poller.stop();
    await poller.drained();
    await service.close();
    clock.stop();
  }
}

/** Wraps a clock so that `stop` cancels all its timers and ignores new ones. */
function stoppable(clock: Clock): Clock & { stop(): void } {
  let timers: Set<() => void> | undefined = new Set();
  return {
    now: () => clock.now(),
    date: () => clock.date(),
    after(delayMs, action) {
      if (!timers) return () => {};
      const cancel = clock.after(delayMs, () => {
        timers?.delete(cancel);
        action();
      });
      timers.add(cancel);
      return () => {
        if (timers?.delete(cancel)) cancel();
      };
    },
    stop(): void {
      for (const cancel of timers ?? []) cancel();
      timers = undefined;
    },
  };
}
