import { refuseUnknownOptions } from '../../core/options.ts';
import type { AlgorithmState } from '../../core/protocol/state.ts';
import { asTask, type Task } from '../../tasks/task.ts';
import { runEngine } from './engine.ts';

export interface RunOptions {
  /** The app's module, to check that it exports every task that runs. Default: any task may run. */
  app?: object;
  /** Lets each task's first attempt run to its end, then discards it as failed, at no cost in retries. Default: false. */
  failFirstAttempts?: boolean;
  /** How many invocations run at once, all on this event loop. Default: 8. */
  workers?: number;
  /** Terminates the algorithm when it aborts. */
  signal?: AbortSignal;
}

/** Runs an algorithm in this process, with no server, and gives its final state, whatever the status. */
export async function runAlgorithm<Result>(
  task: Task<Result>,
  options: RunOptions = {},
): Promise<AlgorithmState<Result>> {
  const given = { ...options };
  refuseUnknownOptions(given, ['app', 'failFirstAttempts', 'workers', 'signal'], 'runAlgorithm');
  return (await runEngine(asTask(task, 'runAlgorithm'), given, (spec) => spec)) as AlgorithmState<Result>;
}
