export { runAlgorithm, type RunOptions } from './run-algorithm.ts';
export { runTask, type RunTaskOptions, type TaskCall, type TaskOutcome } from './run-task.ts';
