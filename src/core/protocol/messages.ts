import type { Kind } from './kinds.ts';
import type { Slot, Stored } from './lines.ts';
import type { RunSnapshot, Verdict } from './run.ts';

/** The tasks of a chunk from one index up to, but not including, another. */
export type Span = [chunk: string, from: number, to: number];

/** One try of a run: `epoch` goes up with each `retry` of the algorithm. */
export interface RunRef {
  run: string;
  epoch: number;
}

/**
 * An invocation is the poller's name for one dispatch of a batch. It can be delivered twice, so whatever must be unique
 * is named after the execution, which each worker makes up for itself.
 */
export interface Sender extends RunRef {
  invocation: string;
  execution: string;
}

export interface Failure {
  chunk: string;
  index: number;
  attempt: number;
  /** "retry" costs the task one of its retries, "excused" does not, and the other two end the algorithm. */
  verdict: 'retry' | 'excused' | 'fatal' | 'timeout';
  /** Empty if the reporter never saw the task's line. */
  id: string;
  message: string;
  stack: string;
}

/** The answers that a completed task acted on: how many calls with one key it made, and a digest of what it was told. */
export type ReplayDigest = [chunk: string, index: number, callKey: string, count: number, digest: string];

/** A worker's report. Everything in it but `failures` and `returned` takes effect as a whole or not at all. */
export interface Commit extends Sender {
  type: 'commit';
  /** Counts an execution's commits from 0. */
  serial: number;
  last: boolean;
  done: Span[];
  /** Tasks that the worker gives back without an outcome. */
  returned: Span[];
  failures: Failure[];
  kinds: Kind[];
  chunks: [kind: number, count: number, lines: Stored][];
  joins: [siblings: string, nextKind: number, depth: number, slot: Slot, waiting: number, pairs: Stored][];
  values: [siblings: string, count: number, pairs: Stored][];
  witnesses: ReplayDigest[];
  /** By name, how many tasks completed and their time in all. It includes pure tasks that never left the worker. */
  work: [name: string, count: number, busyMs: number][];
  /** The greatest depth among the new tasks. */
  depth: number;
  /** How many joins came along with the completed tasks. Each is among `work` or `joins` now. */
  carried?: number;
  root?: Stored;
  solved?: { value: Stored; stop: boolean };
}

export type Operand = string | number | boolean | null;

/** `serial` counts an execution's calls. `nth` counts the attempt's calls that are equal to this one. */
export type Call = [
  serial: number,
  chunk: string,
  index: number,
  structure: string,
  method: string,
  nth: number,
  ...operands: Operand[],
];

/** "lost" tells an attempt that it no longer counts: its task has completed elsewhere, or it has been given up. */
export type Answer = Operand | { error: string } | { lost: true };

export interface Calls extends Sender {
  type: 'calls';
  mailbox: string;
  /** Numbers the messages of one execution, for the poller to acknowledge. */
  round: number;
  /** The execution has the answer to every call below this serial. */
  settled: number;
  calls: Call[];
  /** For each call, how many answers from atomics its attempt had by then. */
  known?: number[];
  /** How many answers from gates the execution has had. */
  knownOfGates?: number;
  /** It has format 1, in which `nth` takes no account of arguments. */
  legacy?: boolean;
}

export interface Answers {
  execution: string;
  /** The round that these acknowledge, if any. */
  round?: number;
  answers: [serial: number, answer: Answer][];
}

/** Says that an invocation is over although its last commit has not been seen. */
export interface Ended extends RunRef {
  type: 'ended';
  invocation: string;
  /** Its process died, so that its tasks are suspects. */
  crashed: boolean;
  /** Present if it held only one task. */
  failure?: Failure;
}

/** Asks the poller to look at a record. Losing one costs time and nothing else. */
export interface Hint {
  type: 'hint';
  key: string;
}

/** Stands in for a message that is too large for the ring. */
export interface Spilled {
  type: 'spilled';
  key: string;
}

export type Order =
  | { order: 'open'; snapshot: RunSnapshot }
  | ({ order: 'stop'; verdict: Verdict } & RunRef)
  | ({ order: 'seal' } & RunRef)
  | ({ order: 'forget' } & RunRef);

/** A poller's decisions. One that is not later than the last by (term, serial) is a repeat or a usurper's. */
export interface Orders {
  type: 'orders';
  term: number;
  serial: number;
  orders: Order[];
}

export type Message = Commit | Calls | Ended | Hint | Spilled | Orders;
