import type { Kind } from './kinds.ts';
import type { Slot, Stored } from './lines.ts';
import type { OutputIndex, OutputPart } from './outputs.ts';
import type { Answer, Operand, Recovered, Run, RunRef, Verdict, Work } from './run.ts';

/** The tasks of a chunk from one index up to, but not including, another. */
export interface Span {
  chunk: string;
  from: number;
  to: number;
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
  /** "retry" costs the task one of its retries, "excused" and "later" do not, and the others leave it none. "lost" is for data that is gone, and rules out its fallback too. */
  severity: 'retry' | 'excused' | 'later' | 'fatal' | 'lost' | 'timeout';
  /** Empty if the reporter never saw the task's line. */
  id: string;
  message: string;
  stack: string;
  /** Its date, from which the pause before a retry counts. Format 1 has none. */
  at?: number;
  /** The pause that a RetryAfterError asked for. */
  afterMs?: number;
  /** The attempt's last lines of `ctx.log`. */
  log?: string[];
}

/** Says that attempts of a task with a rate limit have started. */
export interface Starts {
  name: string;
  count: number;
  perMs: number;
}

/** The answers that a completed task acted on: how many calls it made with one key, and a digest of what it was told. */
export interface ReplayDigest {
  chunk: string;
  index: number;
  callKey: string;
  count: number;
  digest: string;
}

export interface NewChunk {
  kind: Kind;
  count: number;
  lines: Stored;
  due?: string;
}

/** A join's id is the part that the ids of its tasks have in common. */
export interface NewJoin {
  id: string;
  next: Kind;
  depth: number;
  slot: Slot;
  waiting: number;
  pairs: Stored;
}

export interface JoinValues {
  join: string;
  count: number;
  pairs: Stored;
}

/** A worker's report. Everything in it but `failures`, `returned`, `starts` and `verdict` takes effect as a whole or not at all. */
export interface Commit extends Sender {
  type: 'commit';
  /** Counts an execution's commits from 0. */
  serial: number;
  last: boolean;
  done: Span[];
  /** Tasks that the worker gives back without an outcome. */
  returned: Span[];
  failures: Failure[];
  chunks: NewChunk[];
  joins: NewJoin[];
  values: JoinValues[];
  replayed: ReplayDigest[];
  /** It includes pure tasks that never left the worker. */
  work: Work[];
  /** The greatest depth among the new tasks. */
  depth: number;
  /** How many joins came along with the completed tasks. Each is among `work` or `joins` now. */
  carried?: number;
  outputs?: OutputPart[];
  recovered?: Recovered;
  starts?: Starts;
  /** In a last commit: its worker waits for another batch, and has time for a task with a limit of up to `limitMs`. */
  offer?: { mailbox: string; limitMs: number };
  root?: Stored;
  solved?: { value: Stored; stop: boolean };
  /** The run cannot go on, since its data cannot be stored or fetched. */
  verdict?: Verdict;
}

export interface Call {
  /** Counts the execution's calls. */
  serial: number;
  chunk: string;
  index: number;
  structure: string;
  method: string;
  /** Counts the attempt's calls that are equal to this one. */
  nth: number;
  operands: Operand[];
}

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
  /** How many answers from wait queues the execution has had. */
  knownOfQueues?: number;
  /** It has format 1, in which `nth` takes no account of arguments. */
  legacy?: boolean;
}

export interface Answers {
  execution: string;
  /** The round that these acknowledge, if any. */
  round?: number;
  answers: [serial: number, answer: Answer][];
  /** The maps hold the writes of the run's transactions up to this version. */
  version?: number;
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
  | { order: 'open'; snapshot: Run }
  | ({ order: 'stop'; verdict: Verdict } & RunRef)
  | ({ order: 'seal' } & RunRef)
  | ({ order: 'forget' } & RunRef);

/** A poller's decisions. One that is not later than the last by (term, serial) is a repeat, or a deposed poller's. */
export interface Orders {
  type: 'orders';
  term: number;
  serial: number;
  orders: Order[];
}

export type Message = Commit | Calls | Ended | Hint | Spilled | Orders;

/** A place in the ring: the next sequence, and fingerprints of the items just before it, oldest first. */
export interface Position {
  cursor: number;
  recent: string[];
}

export interface LedgerSnapshot {
  term: number;
  serial: number;
  runs: Run[];
}

export interface InFlightSnapshot extends RunRef {
  invocation: string;
  name: string;
  lanes: number;
  spans: Span[];
  silenceLeftMs?: number;
  heartbeatMs?: number;
  /** The date of its dispatch. */
  sentAt?: number;
  /** Set while its attempts are not known to have started, if they have a rate limit. */
  perMs?: number;
}

/** Attempts that count against their rate limit until a date. */
export interface RateWindow {
  name: string;
  count: number;
  until: number;
}

/** The fold of all the messages before a position, and the batches that were out then. */
export interface Checkpoint {
  position: Position;
  ledger: LedgerSnapshot;
  inFlight: InFlightSnapshot[];
  rates?: RateWindow[];
}

/** A checkpoint of a large ledger: an earlier checkpoint, and the messages that were folded after it. */
export interface Increment extends Omit<Checkpoint, 'ledger'> {
  previous: string;
  messages: string[];
  /** For the runs whose new outputs were then moved to pages. */
  outputs: (RunRef & { index: OutputIndex })[];
}
