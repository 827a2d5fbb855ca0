import type { Kind } from './kinds.ts';
import type { Stored } from './lines.ts';
import type { Commit } from './messages.ts';
import type { RunRef } from './run.ts';
import type { ErrorTask } from './state.ts';

export interface BatchPart {
  chunk: string;
  from: number;
  to: number;
  /** Just these tasks' lines, or a reference to all the lines of the chunk. */
  lines: Stored;
  /** The tasks that are not at their first attempt. */
  attempts?: [index: number, attempt: number][];
  /** The tasks whose fallback is to run, each with what it recovers from. */
  errors?: [index: number, error: ErrorTask][];
  /** The tasks for which the log holds receipts. */
  replayed?: number[];
}

/** The tasks of one invocation: all of one algorithm and one kind. */
export interface Batch extends RunRef {
  invocation: string;
  algorithmId: string;
  storage?: string;
  /** Its run has its fill of the members' heap, so all blobs go to storage. */
  isLarge?: boolean;
  /** The maps hold the writes of its run's transactions up to this version. */
  version?: number;
  /** Which of the app's topics takes the commits. */
  shard: number;
  kind: Kind;
  /** How many of the tasks may run at once. */
  lanes: number;
  /** The worker starts no task after this long, and hands the rest back. */
  sliceMs: number;
  /** For a pure batch, the names of the tasks that are known to be short enough to run inline. */
  quick?: string[];
  /** Its tasks have failed or been in a crash, so the way in which its worker ends must be seen. */
  isSuspect?: boolean;
  /** How often to send heartbeats, if less often than usual. */
  heartbeatMs?: number;
  /** Set if its worker is to wait for further batches. */
  stay?: Stay;
  parts: BatchPart[];
}

/** One worker's time with one poller. */
export interface Stay {
  /** The poller's mailbox, if the poller may drop its request. The worker must then say when it leaves, under the name of its first invocation. */
  reportTo?: string;
}

/** A letter to a worker that waits after the invocation that is its subject. With no batch, it may leave. */
export interface Sequel {
  batch?: Batch;
}

/** How an invocation ended, as far as its invoker can tell. */
export type InvocationEnd =
  /** The worker appended its last commit. One that stayed says for which invocation. */
  | { type: 'returned'; last?: string }
  /** Nothing ran, as under throttling. */
  | { type: 'refused' }
  /** It may still be running. */
  | { type: 'unknown'; message: string }
  /** It was stopped, or could not reach the grid, through no fault of its tasks. */
  | { type: 'interrupted'; message: string }
  /** `isUnsure` says that it may have died before it took the batch. */
  | { type: 'died'; message: string; isUnsure?: boolean }
  /** It was killed for running past a time limit. */
  | { type: 'overran'; message: string };

/** The end of a worker that its own sentinel killed. */
export const KILLED_BY_SENTINEL: InvocationEnd = {
  type: 'overran',
  message: 'The task blocked its process past its maxDurationMs, and was killed.',
};

/** The sizes of batch that suit an invoker. */
export interface Pace {
  sliceMs: number;
  /** Work shorter than this is not worth an invocation of its own. */
  batchMsMin: number;
}

/** Why an invoker cannot start workers. */
export interface Obstacle {
  message: string;
  /** Waiting is of no more use, so the algorithms should fail. */
  isFinal: boolean;
}

/** Runs batches somewhere: on Lambda, or in a pool of processes. */
export interface Invoker {
  readonly pace: Pace;
  /** How many more invocations it would take now. */
  free(): number;
  /** Calls `listener` whenever `free` may have grown. Returns the function that stops that. */
  onFree(listener: () => void): () => void;
  /**
   * Never rejects. `onBlocked` hears that a task blocks its worker, which will start none past the first `started`.
   * `onUnwatched` hears that silence is to count as its worker's death, and that the first may be `lateMs` late.
   */
  invoke(
    batch: Batch,
    onBlocked: (started: number) => void,
    onUnwatched?: (lateMs: number) => void,
  ): Promise<InvocationEnd>;
  /** Its last commit is in the log, so its worker can take another batch without waiting to hear that itself. */
  committed?(invocation: string, offer?: Commit['offer']): void;
  /** The log has given it up, so no more need be heard of it. */
  forget?(invocation: string): void;
  /** What keeps it from starting workers now, if anything does. */
  obstacle?(): Obstacle | undefined;
  /** Asks an invocation to stop, if there is a way to. */
  cancel(invocation: string): void;
}
