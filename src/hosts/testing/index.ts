export type { RunOptions, RunState } from './engine.ts';
export { runAlgorithm } from './run-algorithm.ts';
export { runTask, type RunTaskOptions, type TaskCall, type TaskOutcome } from './run-task.ts';
