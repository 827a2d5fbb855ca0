import type { AlgorithmState, WorkerStats } from '../../core/protocol/state.ts';
import type { PlannedTask } from '../../tasks/task.ts';

export interface StartRequest {
  task: string;
  /** A plain value, not its encoding. */
  input?: unknown;
  id?: string;
  priority?: number;
  /** Overrides the initial task's limit. */
  maxDurationMs?: number;
}

/** The request that starts a task. Its definition's options are left to the app that runs it. */
export function requestOf(task: PlannedTask): StartRequest {
  const { name, limitFrom, maxDurationMs } = task.kind;
  return { task: name, input: task.copyOfInput(), maxDurationMs: limitFrom === 'task' ? maxDurationMs : undefined };
}

export interface AlgorithmPage {
  /** Newest first. */
  algorithms: AlgorithmState[];
  /** The cursor of the next page, or null on the last. */
  next: string | null;
}

export interface TaskSummary {
  name: string;
  /** The input's JSON Schema, if the task has a schema that can give one. */
  schema: Record<string, unknown> | null;
}

export interface FailedInput {
  /** The task's id, as in `errorTasks`. */
  id: string;
  /** Tagged JSON. For a join's `next`, a line for each value. */
  input: string;
  truncated: boolean;
}

export interface AlgorithmDetails {
  work: { name: string; completed: number; busyMs: number }[];
  failedInputs: FailedInput[];
}

/**
 * The operations on algorithms, by name and id. The library, the command and the HTTP API are all faces of it.
 * A call that names an id with no algorithm rejects with NOT_FOUND.
 */
export interface Service {
  /** `created` is false for a repeat of an earlier start. */
  start(request: StartRequest): Promise<{ state: AlgorithmState; created: boolean }>;
  /** Waits up to `waitMs` for the algorithm to end, and returns its state either way. */
  state(id: string, waitMs?: number): Promise<AlgorithmState>;
  /** For the dashboard. Only a service that reaches the grid itself has it. */
  details?(id: string): Promise<AlgorithmDetails>;
  list(page?: { limit?: number; cursor?: string }): Promise<AlgorithmPage>;
  /** Resolves once the algorithm's data is gone. One that has already ended is left as it is. */
  terminate(id: string): Promise<AlgorithmState>;
  /** Returns the states of those that it ended. */
  terminateAll(): Promise<AlgorithmState[]>;
  /** Rejects with CONFLICT unless the algorithm is FAILED or TIMEOUT. */
  retry(id: string): Promise<AlgorithmState>;
  workers(): Promise<WorkerStats[]>;
  tasks(): Promise<TaskSummary[]>;
  /** Rejects with UNAVAILABLE if the cluster does not answer. */
  health(): Promise<void>;
  close(): Promise<void>;
}
