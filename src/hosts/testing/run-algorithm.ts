import { refuseUnknownOptions } from '../../core/options.ts';
import { asTask, type Task } from '../../tasks/task.ts';
import { runEngine, type RunOptions, type RunState } from './engine.ts';

/** Runs an algorithm in this process, with no server, and returns its final state, whatever the status. Delays and pauses pass at once. */
export async function runAlgorithm<Result>(task: Task<Result>, options: RunOptions = {}): Promise<RunState<Result>> {
  const given = { ...options };
  refuseUnknownOptions(given, ['app', 'failFirstAttempts', 'workers', 'signal', 'onEnd'], 'runAlgorithm');
  return (await runEngine(asTask(task, 'runAlgorithm'), given, (spec) => spec)) as RunState<Result>;
}
