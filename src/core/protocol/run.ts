import { isWrite, parseCallKey } from '../fold/atomics.ts';
import { formatLine, blobKeyOf, ROOT_SLOT, type Slot, type Stored } from './lines.ts';
import { currentKind, type Kind } from './kinds.ts';
import type { Answer, Operand, RunRef } from './messages.ts';
import type { Ranges } from './ranges.ts';
import type { AlgorithmStatus, ErrorTask } from './state.ts';

/** Tasks of one kind that one commit added. It is forgotten when the last completes, so memory follows the backlog. */
export interface Chunk {
  id: string;
  kind: Kind;
  count: number;
  lines: Stored;
  pending: Ranges;
  /** The blobs that only these tasks need. */
  blobs: string[];
  /** By index, for tasks that have lost an attempt: the next attempt's number, and how many retries are spent. */
  tries?: Record<number, [attempt: number, spent: number]>;
  /** By index, for tasks that have called on atomics. */
  replays?: Record<number, Replay>;
}

/** What the attempts of one task have been told by atomics. */
export interface Replay {
  /** By the calls' key. */
  calls: Record<string, Receipts>;
  /** How many answers that is in all. */
  count: number;
  /** By execution. One that is absent has only read. */
  attempts: Record<string, 'wrote' | 'superseded'>;
  /** A worker of format 1 has written, so the answers that it got pass to later attempts. */
  inherits?: boolean;
}

/** The answers to a task's equal calls, in their order. */
export interface Receipts {
  answers: Answer[];
  /** The execution whose calls gave the newest answers, and where those begin. */
  tail?: { execution: string; from: number };
  /** For additions: how often the counter had been set at the last, and how many came before that `set`. */
  sets?: number;
  overwritten?: number;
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
}

/** The queue behind a lock, a semaphore or a latch. */
export interface WaitQueue {
  holders: Claim[];
  waiters: Claim[];
}

/** What an execution that uses gates has been told, so that a repeated call is not applied again. */
export interface Session {
  invocation: string;
  mailbox: string;
  serial: number;
  answers: Record<number, Answer>;
  /** How many answers it has been given in all. */
  answered?: number;
  /** Its calls on gates are refused: another delivery of its invocation came first, or the two sides disagree. */
  barred?: boolean;
}

export interface Verdict {
  status: Exclude<AlgorithmStatus, 'STARTED'>;
  /** `at` locates a task whose id is still to be read from its chunk. */
  errors: (ErrorTask & { at?: [chunk: string, index: number] })[];
  /** The grid lost data or an invariant broke, so there is nothing sound to retry. */
  lost?: boolean;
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
  added: number;
  completed: number;
  /** How many of the added tasks were endless. */
  endless: number;
  chunks: Map<string, Chunk>;
  joins: Map<string, WaitingJoin>;
  /** The values of atomics and latches, and the permits of semaphores. */
  cells: Map<string, Operand>;
  /** How often each counter has been set. */
  sets: Map<string, number>;
  /** For each blob that holds a reference's value, how many cells and receipts refer to it. */
  pins: Map<string, number>;
  gates: Map<string, WaitQueue>;
  sessions: Map<string, Session>;
  work: Map<string, [count: number, busyMs: number]>;
  root?: Stored;
  solved?: Stored;
  verdict?: Verdict;
  sealed: boolean;
}

const MAPS = ['chunks', 'joins', 'cells', 'sets', 'pins', 'gates', 'sessions', 'work'] as const;
type MapField = (typeof MAPS)[number];

/** A run as JSON data. It shares objects with the run that it was taken from, so serialise it at once. */
export type RunSnapshot = Omit<Run, MapField> & Record<MapField, [string, unknown][]>;

export function snapshotOf(run: Run): RunSnapshot {
  return { ...run, ...Object.fromEntries(MAPS.map((field) => [field, [...run[field]]])) } as unknown as RunSnapshot;
}

export function restoreRun(snapshot: RunSnapshot): Run {
  const run = {
    ...snapshot,
    ...Object.fromEntries(MAPS.map((field) => [field, new Map(snapshot[field])])),
  } as unknown as Run;
  for (const chunk of run.chunks.values()) upgradeReceipts(chunk);
  return run;
}

/** Format 1 kept, by index and key, the bare answers. */
function upgradeReceipts(chunk: Chunk & { receipts?: Record<number, Record<string, Answer[]>> }): void {
  if (!chunk.receipts) return;
  chunk.replays = {};
  for (const [index, calls] of Object.entries(chunk.receipts)) {
    const replay: Replay = (chunk.replays[Number(index)] = { calls: {}, count: 0, attempts: {} });
    for (const [key, answers] of Object.entries(calls)) {
      replay.calls[key] = { answers };
      replay.count += answers.length;
      replay.inherits ||= answers.some((answer) => isWrite(parseCallKey(key).method, answer));
    }
  }
  delete chunk.receipts;
}

export function newChunk(id: string, kind: Kind, count: number, lines: Stored, blobs: string[] = []): Chunk {
  const key = blobKeyOf(lines);
  return { id, kind, count, lines, pending: [[0, count]], blobs: key === undefined ? blobs : [key, ...blobs] };
}

export function rootLine(run: string, input: string): string {
  return formatLine(run, 0, ROOT_SLOT, input);
}

/** A run that holds only its initial task. */
export function newRun(start: Pick<Run, 'run' | 'epoch' | 'algorithmId' | 'priority' | 'limits'>, root: Chunk): Run {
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
    gates: new Map(),
    sessions: new Map(),
    work: new Map(),
    sealed: false,
  };
}

/**
 * A failed run made ready for another try. What completed stays completed. Every other task has its retries back, and
 * the options that `kindOf` gives for its name.
 */
export function resumeRun(
  parked: RunSnapshot,
  epoch: number,
  limits: Limits,
  kindOf: (name: string) => Kind | undefined,
): Run {
  const run = restoreRun({ ...parked, epoch, limits, gates: [], sessions: [], sealed: false });
  delete run.verdict;
  for (const chunk of run.chunks.values()) {
    chunk.kind = currentKind(chunk.kind, kindOf(chunk.kind.name));
    for (const tries of Object.values(chunk.tries ?? {})) tries[1] = 0;
  }
  for (const join of run.joins.values()) join.next = currentKind(join.next, kindOf(join.next.name));
  return run;
}

export function attemptOf(chunk: Chunk, index: number): number {
  return chunk.tries?.[index]?.[0] ?? 1;
}

/** A failure that is no single task's doing. It is reported under the initial task. */
export function engineVerdict(run: Pick<Run, 'run' | 'task'>, message: string): Verdict {
  return {
    status: 'FAILED',
    errors: [{ id: run.run, name: run.task, status: 'FAILED', attempts: 0, message, stack: '' }],
  };
}

export function lostVerdict(run: Pick<Run, 'run' | 'task'>, evidence: string): Verdict {
  const message = `Hazelcast lost data while the algorithm ran: ${evidence}. Start it again under a new id.`;
  return { ...engineVerdict(run, message), lost: true };
}
