import { refuseUnknownOptions } from '../../core/options.ts';
import type { AlgorithmState } from '../../core/protocol/state.ts';
import { asTask, type Task } from '../../tasks/task.ts';
import { runEngine, type RunOptions } from './engine.ts';

/** Runs an algorithm in this process, with no server, and returns its final state, whatever the status. */
export async function runAlgorithm<Result>(
  task: Task<Result>,
  options: RunOptions = {},
): Promise<AlgorithmState<Result>> {
  const given = { ...options };
  refuseUnknownOptions(given, ['app', 'failFirstAttempts', 'workers', 'signal'], 'runAlgorithm');
  return (await runEngine(asTask(task, 'runAlgorithm'), given, (spec) => spec)) as AlgorithmState<Result>;
}
