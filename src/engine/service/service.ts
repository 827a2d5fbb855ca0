import { DreyError } from '../../core/errors.ts';
import type { AlgorithmState, ErrorTask, WorkerStats } from '../../core/protocol/state.ts';
import { specOf } from '../../tasks/define-task.ts';
import type { PlannedTask } from '../../tasks/task.ts';

export interface StartRequest {
  task: string;
  /** A plain value, not its encoding. */
  input?: unknown;
  id?: string;
  priority?: number;
  /** Overrides the initial task's limit. */
  maxDurationMs?: number;
  /** Holds the initial task back. */
  delayMs?: number;
  /** The name of the task that starts, on the final state, when the algorithm ends. */
  onEnd?: string;
}

/** The request that starts a task. Its definition's options are left to the app that runs it. */
export function requestOf(task: PlannedTask): StartRequest {
  const { name, limitFrom, maxDurationMs } = task.kind;
  const own = { maxDurationMs: limitFrom === 'task' ? maxDurationMs : undefined, delayMs: task.delayMs || undefined };
  return { task: name, input: task.copyOfInput(), ...own };
}

export interface PageRequest {
  limit?: number;
  cursor?: string;
  /** A stored result that is larger is not read, and its state has `resultOmitted`. */
  resultBytesMax?: number;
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
  /** The last lines that its attempt gave to `ctx.log`. There are none if its process died. */
  log: string[];
}

/** A task that a worker is running. */
export interface RunningTask {
  id: string;
  name: string;
  attempt: number;
  /** Since it was sent to its worker. */
  runningMs: number;
  /** As for a failed task, up to 1,000 characters. */
  input: string;
}

export interface OutputPage {
  /** Encoded, in the order of their commits. */
  outputs: string[];
  /** The cursor of those that follow, or null after the last. */
  next: string | null;
}

/** What someone who is debugging an algorithm needs. */
export interface AlgorithmDetails {
  work: { name: string; completed: number; busyMs: number }[];
  failedInputs: FailedInput[];
  /** Up to 20, those that have run longest first. */
  running: RunningTask[];
  /** What the last 20 tasks that their fallback completed had failed with, and their inputs, oldest first. */
  recovered: (ErrorTask & { input: string })[];
  /** How many there are, and the last 20 as tagged JSON of up to 1,000 characters, oldest first. */
  outputs: { count: number; newest: string[] };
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
  details(id: string): Promise<AlgorithmDetails>;
  /** Waits up to `waitMs` for an output to follow the cursor, or for the end. With no cursor it gives the first. */
  outputs(id: string, cursor?: string, waitMs?: number): Promise<OutputPage>;
  list(page?: PageRequest): Promise<AlgorithmPage>;
  /** Resolves once the algorithm's data is gone. One that has already ended is left as it is. */
  terminate(id: string): Promise<AlgorithmState>;
  /** Returns the states of those that it ended. */
  terminateAll(): Promise<AlgorithmState[]>;
  /** Rejects with CONFLICT unless the algorithm is FAILED or TIMEOUT. */
  retry(id: string): Promise<AlgorithmState>;
  /** Frees what an algorithm keeps after its end: the data for a retry, its outputs, and a large result. */
  discard(id: string): Promise<AlgorithmState>;
  /** A short-lived URL from which a reply about an algorithm can be fetched, if its storage can give one. */
  link?(id: string, reply: string): Promise<string | undefined>;
  workers(): Promise<WorkerStats[]>;
  tasks(): Promise<TaskSummary[]>;
  /** Rejects with UNAVAILABLE if the cluster does not answer, and with STORAGE_FAILED if storage cannot be used. */
  health(): Promise<void>;
  close(): Promise<void>;
}

export function nameOfOnEnd(definition: unknown): string | undefined {
  const name = specOf(definition)?.kind.name;
  if (name !== undefined || definition === undefined) return name;
  throw new DreyError('INVALID_ARGUMENT', 'onEnd takes a definition, as defineTask returns it. Do not call it.');
}
