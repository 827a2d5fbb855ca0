import { currentKind, type Kind } from './kinds.ts';
import { blobKeyOf, formatLine, ROOT_SLOT, type Slot, type Stored } from './lines.ts';
import type { OutputIndex, OutputPart } from './outputs.ts';
import type { Ranges } from './ranges.ts';
import type { AlgorithmStatus, ErrorTask } from './state.ts';

/** The id of a run, and its epoch, which goes up with each `retry` of the algorithm. */
export interface RunRef {
  run: string;
  epoch: number;
}

export type Operand = string | number | boolean | null;

/** "lost" tells an attempt that it no longer counts: its task has completed elsewhere, or it has been given up. */
export type Answer = Operand | { error: string } | { lost: true };

/** How many tasks of one name have completed, and their time in all. */
export interface Work {
  name: string;
  count: number;
  busyMs: number;
}

/** For a task that has lost an attempt. */
export interface Tries {
  /** The number of the next. */
  attempt: number;
  /** How many retries it has used. */
  spent: number;
  /** How many attempts have cost it none: for an outage, and for a RetryAfterError. */
  excused?: number;
  postponed?: number;
  /** The pause before the next, and the date at which that ends. */
  pauseMs?: number;
  dueAt?: number;
  /** Set once it is to be recovered from this: the next attempt runs its fallback. */
  error?: ErrorTask;
}

/** Tasks of one kind that one commit added. It is forgotten when the last completes, so memory follows the backlog. */
export interface Chunk {
  id: string;
  kind: Kind;
  count: number;
  lines: Stored;
  pending: Ranges;
  /** When its tasks may start, if they are delayed. See `formatDueTimes`. */
  due?: string;
  /** The blobs that only these tasks need. */
  blobs: string[];
  /** By index. */
  tries?: Record<number, Tries>;
  /** By index, for tasks that have called on atomics. */
  replays?: Record<number, Replay>;
}

/** What the attempts of one task have been told by atomics and transactions. */
export interface Replay {
  /** By the calls' key. */
  calls: Record<string, Receipts>;
  /** How many answers from atomics that is in all. */
  count: number;
  /** By execution. One that is absent has only read. */
  attempts: Record<string, 'wrote' | 'superseded' | 'wrote, superseded'>;
  /** The place after that of the last transaction to have won, among those with no id. */
  places?: number;
  fallbackPlaces?: number;
  /** A worker of format 1 has written, so the answers that it got pass to later attempts. */
  inherits?: boolean;
}

/** The answers to a task's equal calls, in their order. */
export interface Receipts {
  answers: Answer[];
  /** The execution whose calls gave the newest answers, and where those begin. For a transaction's error: its serial. */
  tail?: { execution: string; from: number };
  /** For additions: how often the counter had been set at the last of them. */
  sets?: number;
  /** For additions: how many at the start are never to be taken back. */
  kept?: number;
  /** For calls of format 1: how many of the answers have passed to later attempts. */
  inherited?: number;
}

export interface WaitingJoin {
  next: Kind;
  depth: number;
  slot: Slot;
  waiting: number;
  pairs: string;
  /** Blobs of further pairs. */
  blobs: string[];
}

/** A claim on permits, by one attempt. */
export interface Claim {
  execution: string;
  task: string;
  permits: number;
  serial: number;
  /** For a transaction's turn: its keys, and whether another that shares the turn has written one of them. */
  keys?: string[];
  isCrossed?: boolean;
}

/** What a run's transactions have written lately. Each that wins and writes has the next version. */
export interface WriteHistory {
  version: number;
  /** The last version of which a write has been forgotten. */
  horizon: number;
  /** By entry, oldest first. */
  writes: Map<string, { version: number; fingerprint: string }>;
}

/** The queue behind a lock, a semaphore, a latch or the turns of transactions. */
export interface WaitQueue {
  holders: Claim[];
  waiters: Claim[];
}

/** What an execution that uses wait queues has been told, so that a repeated call is not applied again. */
export interface Session {
  invocation: string;
  mailbox: string;
  serial: number;
  answers: Record<number, Answer>;
  /** How many answers it has been given in all. */
  answered?: number;
  /** Its calls on wait queues are refused: another delivery of its invocation came first, or the two sides disagree. */
  barred?: boolean;
}

export interface Verdict {
  status: Exclude<AlgorithmStatus, 'STARTED'>;
  /** `at` locates the task in its chunk, where its input is, and its id if that is not known yet. */
  errors: (ErrorTask & { log?: string[]; at?: { chunk: string; index: number } })[];
  /** The grid lost data or an invariant broke, so there is nothing sound to retry. */
  unsound?: boolean;
}

export interface RecoveredTask extends ErrorTask {
  /** As text, and cut short. */
  input: string;
}

/** The tasks that their fallbacks completed: how many, and the errors of the last few. */
export interface Recovered {
  count: number;
  newest: RecoveredTask[];
}

export interface Limits {
  maxTasks: number;
  maxDepth: number;
}

/** An algorithm as the log tells it. It is open, then ending while its workers drain, then sealed for the terminator. */
export interface Run extends RunRef {
  algorithmId: string;
  task: string;
  priority: number;
  limits: Limits;
  /** Where its large data goes. It is fixed when the run opens, so all its workers agree. */
  storage?: string;
  added: number;
  completed: number;
  /** How many of the added tasks were endless. */
  endless: number;
  /** How many attempts have ended in a RetryAfterError. */
  postponed?: number;
  recovered?: Recovered;
  /** The outputs that a checkpoint has stored, and those that have been folded since. */
  outputs?: OutputIndex;
  newOutputs?: OutputPart[];
  chunks: Map<string, Chunk>;
  joins: Map<string, WaitingJoin>;
  /** The values of atomics and latches, and the permits of semaphores. */
  cells: Map<string, Operand>;
  /** How often each counter has been set. */
  sets: Map<string, number>;
  /** For each blob that holds a reference's value, how many cells and receipts refer to it. */
  pins: Map<string, number>;
  history?: WriteHistory;
  waitQueues: Map<string, WaitQueue>;
  sessions: Map<string, Session>;
  work: Map<string, Omit<Work, 'name'>>;
  root?: Stored;
  solved?: Stored;
  verdict?: Verdict;
  sealed: boolean;
}

export function newChunk(id: string, kind: Kind, count: number, lines: Stored, blobs: string[] = []): Chunk {
  const key = blobKeyOf(lines);
  return { id, kind, count, lines, pending: [[0, count]], blobs: key === undefined ? blobs : [key, ...blobs] };
}

export function rootLine(run: string, input: string): string {
  return formatLine(run, 0, ROOT_SLOT, input);
}

/** A run that holds only its initial task. */
export function newRun(
  start: Pick<Run, 'run' | 'epoch' | 'algorithmId' | 'priority' | 'limits' | 'storage'>,
  root: Chunk,
): Run {
  return {
    ...start,
    task: root.kind.name,
    added: 1,
    completed: 0,
    endless: 0,
    chunks: new Map([[root.id, root]]),
    joins: new Map(),
    cells: new Map(),
    sets: new Map(),
    pins: new Map(),
    waitQueues: new Map(),
    sessions: new Map(),
    work: new Map(),
    sealed: false,
  };
}

/**
 * A failed run made ready for another try. What completed stays completed. Every other task has its retries back, and
 * the options that `kindOf` gives for its name.
 */
export function resumeRun(parked: Run, epoch: number, limits: Limits, kindOf: (name: string) => Kind | undefined): Run {
  const run = { ...parked, epoch, limits, waitQueues: new Map(), sessions: new Map(), sealed: false };
  delete run.verdict;
  for (const chunk of run.chunks.values()) {
    chunk.kind = currentKind(chunk.kind, kindOf(chunk.kind.name));
    for (const [index, { attempt, pauseMs, dueAt }] of Object.entries(chunk.tries ?? {})) {
      chunk.tries![Number(index)] = { attempt, spent: 0, pauseMs, dueAt };
    }
  }
  for (const join of run.joins.values()) join.next = currentKind(join.next, kindOf(join.next.name));
  return run;
}

export function attemptOf(chunk: Chunk, index: number): number {
  return chunk.tries?.[index]?.attempt ?? 1;
}

export function workOf({ work }: Run): Work[] {
  return Array.from(work, ([name, sums]) => ({ name, ...sums }));
}

/** A failure that is no single task's doing. It is reported under the initial task. */
export function engineVerdict(run: Pick<Run, 'run' | 'task'>, message: string): Verdict {
  return {
    status: 'FAILED',
    errors: [{ id: run.run, name: run.task, status: 'FAILED', attempts: 0, message, stack: '' }],
  };
}

export function lostVerdict(run: Pick<Run, 'run' | 'task'>, evidence: string): Verdict {
  const message = `Hazelcast lost data while the algorithm ran: ${evidence}. Retry it if storage is set, or else start it again under a new id.`;
  return { ...engineVerdict(run, message), unsound: true };
}
