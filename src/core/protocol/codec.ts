// The layout of messages and checkpoints. Nothing else knows that a span is stored as an array, or a field under an
// older name. The grammar of the lines and pairs inside them is in `lines.ts`.
import { isWrite, parseCallKey } from './atomics.ts';
import { FORMAT, newerFormat, readForm, writeForm } from './format.ts';
import { kindKey, type Backoff, type Kind } from './kinds.ts';
import type { OutputPart } from './outputs.ts';
import { amount, count, flag, list, optional, positive, record, storedAs, text, tuple, type Shape } from './shapes.ts';
import type * as Log from './messages.ts';
import type * as State from './run.ts';
import * as is from './shapes.ts';

const ref = { run: text, epoch: count };
const operand = is.plain<State.Operand>((json) => json === null || typeof json !== 'object');
const answer = is.plain<State.Answer>(() => true);
const kind = record<Kind>({
  name: text,
  retries: count,
  perWorker: positive,
  concurrency: optional(positive),
  maxDurationMs: optional(amount),
  limitFrom: optional(is.oneOf('definition', 'task')),
  retryOnTimeout: optional(flag),
  backoff: optional(
    record<Backoff>({ initialMs: optional(amount), maxMs: optional(amount), factor: optional(amount) }),
  ),
  rateLimit: optional(record({ limit: positive, perMs: positive })),
  fallback: optional(flag),
  pure: optional(flag),
  endless: optional(flag),
});
const work = list(tuple<State.Work>({ name: text, count, busyMs: amount }));

const errorFields = {
  id: text,
  name: text,
  status: is.oneOf('FAILED', 'TIMEOUT'),
  attempts: count,
  message: text,
  stack: text,
};
const recovered = optional(record<State.Recovered>({ count, newest: list(record({ ...errorFields, input: text })) }));
const outputParts = list(tuple<OutputPart>({ count: positive, lines: text }));

// A run.

const receipts = record<State.Receipts>({
  answers: list(answer),
  tail: optional(record({ execution: text, from: count })),
  sets: optional(count),
  kept: optional(count),
  inherited: optional(count),
});
const replay = record<State.Replay>({
  calls: is.dictionary(receipts),
  count,
  attempts: is.dictionary(is.oneOf('wrote', 'superseded', 'wrote, superseded')),
  places: optional(count),
  fallbackPlaces: optional(count),
  inherits: optional(flag),
});
const tries = tuple<State.Tries>({
  attempt: count,
  spent: count,
  pauseMs: optional(amount),
  dueAt: optional(amount),
  excused: optional(count),
  postponed: optional(count),
  error: optional(record(errorFields)),
});
type StoredChunk = State.Chunk & { receipts?: Record<string, Record<string, State.Answer[]>> };
const storedChunk = record<StoredChunk>({
  id: text,
  kind,
  count,
  lines: text,
  pending: list(is.plain((json) => list(count).read(json, true).length === 2)),
  due: optional(text),
  blobs: list(text),
  tries: optional(is.dictionary(tries)),
  replays: optional(is.dictionary(replay)),
  receipts: optional(is.dictionary(is.dictionary(list(answer)))),
});

/** Format 1 kept bare answers, by index and key. */
function upgradeChunk(chunk: StoredChunk): State.Chunk {
  if (!chunk.receipts) return chunk;
  const { receipts: byIndex, ...rest } = chunk;
  const replays: Record<string, State.Replay> = {};
  for (const [index, calls] of Object.entries(byIndex)) {
    const upgraded: State.Replay = (replays[index] = { calls: {}, count: 0, attempts: {} });
    for (const [key, answers] of Object.entries(calls)) {
      upgraded.calls[key] = { answers };
      upgraded.count += answers.length;
      upgraded.inherits ||= answers.some((one) => isWrite(parseCallKey(key).method, one));
    }
  }
  return { ...rest, replays };
}

/** For what a checkpoint can hold, and a run that an order opens cannot. */
const own = <Value>(): Shape<Value> => is.plain(() => false);
const verdict = record<State.Verdict>({
  status: is.oneOf('COMPLETED', 'TERMINATED', 'TIMEOUT', 'FAILED'),
  errors: list(
    record<State.Verdict['errors'][number]>({
      ...errorFields,
      log: optional(list(text)),
      at: optional(tuple({ chunk: text, index: count })),
    }),
  ),
  unsound: storedAs('lost', optional(flag)),
});
const outputIndex = record({ count, pages: count, terms: list(record({ term: count, from: count })) });
const counts = is.entries(count);
const sinceFormat2: typeof counts = { ...counts, read: (json = [], strict) => counts.read(json, strict) };
const run = record<State.Run>({
  ...ref,
  algorithmId: text,
  task: text,
  priority: count,
  limits: record({ maxTasks: amount, maxDepth: amount }),
  storage: optional(text),
  added: count,
  completed: count,
  endless: count,
  postponed: optional(count),
  recovered,
  outputs: optional(outputIndex),
  newOutputs: optional(outputParts),
  chunks: is.entries(is.convert(storedChunk, upgradeChunk, (chunk) => chunk)),
  joins: is.entries(record({ next: kind, depth: count, slot: text, waiting: count, pairs: text, blobs: list(text) })),
  cells: is.entries(operand),
  sets: sinceFormat2,
  pins: sinceFormat2,
  history: optional(
    record<State.WriteHistory>({
      version: count,
      horizon: count,
      writes: is.entries(tuple({ version: count, fingerprint: text })),
    }),
  ),
  waitQueues: storedAs('gates', is.entries(own<State.WaitQueue>())),
  sessions: is.entries(own<State.Session>()),
  work: is.entries(tuple({ count, busyMs: amount })),
  root: optional(text),
  solved: optional(text),
  verdict: optional(verdict),
  sealed: flag,
});

// Messages.

const sender = { ...ref, invocation: text, execution: text };
const spans = list(tuple<Log.Span>({ chunk: text, from: count, to: positive }));
const failure = record<Log.Failure>({
  chunk: text,
  index: count,
  attempt: positive,
  severity: storedAs('verdict', is.oneOf('retry', 'excused', 'later', 'fatal', 'lost', 'timeout')),
  id: text,
  message: text,
  stack: text,
  at: optional(amount),
  afterMs: optional(amount),
  log: optional(list(text)),
});
/** The fold uses it as an object's key. With a space in it, it cannot be `__proto__` or `constructor`. */
const callKey = is.plain<string>((json) => typeof json === 'string' && json.includes(' '));

/** A stored commit lists its kinds once, and its chunks and joins refer to them by number. */
type StoredCommit = Omit<Log.Commit, 'chunks' | 'joins'> & {
  kinds: Kind[];
  chunks: (Omit<Log.NewChunk, 'kind'> & { kind: number })[];
  joins: (Omit<Log.NewJoin, 'next'> & { next: number })[];
};
const storedCommit = record<StoredCommit>({
  type: is.oneOf('commit'),
  ...sender,
  serial: count,
  last: flag,
  done: spans,
  returned: spans,
  failures: list(failure),
  kinds: list(kind),
  chunks: list(
    tuple<StoredCommit['chunks'][number]>({ kind: count, count: positive, lines: text, due: optional(text) }),
  ),
  joins: list(tuple({ id: text, next: count, depth: count, slot: text, waiting: count, pairs: text })),
  values: list(tuple({ join: text, count: positive, pairs: text })),
  replayed: storedAs('witnesses', list(tuple({ chunk: text, index: count, callKey, count, digest: text }))),
  work,
  depth: count,
  carried: optional(count),
  outputs: optional(outputParts),
  recovered,
  starts: optional(record({ name: text, count, perMs: positive })),
  offer: optional(tuple({ mailbox: text, limitMs: amount })),
  root: optional(text),
  solved: optional(record({ value: text, stop: flag })),
  verdict: optional(verdict),
});

function readCommit({ kinds, ...commit }: StoredCommit): Log.Commit {
  is.demand([...commit.done, ...commit.returned].every(({ from, to }) => from < to));
  const kindAt = (at: number): Kind => (is.demand(at < kinds.length), kinds[at]!);
  return {
    ...commit,
    chunks: commit.chunks.map((chunk) => ({ ...chunk, kind: kindAt(chunk.kind) })),
    joins: commit.joins.map((join) => ({ ...join, next: kindAt(join.next) })),
  };
}

function writeCommit(commit: Log.Commit): StoredCommit {
  const kinds: Kind[] = [];
  const numbers = new Map<string, number>();
  const numberOf = (one: Kind): number => {
    const key = kindKey(one);
    if (!numbers.has(key)) numbers.set(key, kinds.push(one) - 1);
    return numbers.get(key)!;
  };
  const joins = commit.joins.map((join) => ({ ...join, next: numberOf(join.next) }));
  return { ...commit, kinds, joins, chunks: commit.chunks.map((chunk) => ({ ...chunk, kind: numberOf(chunk.kind) })) };
}

/** A call's operands follow its other fields in the one array. */
const callHead = tuple<Omit<Log.Call, 'operands'>>({
  serial: count,
  chunk: text,
  index: count,
  structure: text,
  method: text,
  nth: count,
});
const call: Shape<Log.Call> = {
  read: (json, strict) =>
    Object.assign(callHead.read(json, strict), { operands: list(operand).read((json as unknown[]).slice(6), strict) }),
  write: (one) => (callHead.write!(one) as unknown[]).concat(one.operands),
};

const runOrder = record({ order: text, ...ref });
const message = is.union<Log.Message>('type', {
  commit: is.convert(storedCommit, readCommit, writeCommit),
  calls: record<Log.Calls>({
    type: is.oneOf('calls'),
    ...sender,
    mailbox: text,
    round: count,
    settled: count,
    calls: list(call),
    known: optional(list(count)),
    knownOfQueues: storedAs('knownOfGates', optional(count)),
    legacy: optional(flag),
  }),
  ended: record({ ...ref, invocation: text, crashed: flag, failure: optional(failure) }),
  hint: record({ key: text }),
  spilled: record({ key: text }),
  orders: record({
    term: count,
    serial: count,
    orders: list(
      is.union<Log.Order>('order', {
        open: record({ snapshot: run }),
        stop: record({ ...ref, verdict }),
        seal: runOrder,
        forget: runOrder,
      }),
    ),
  }),
});

/** The id comes right after the version, where a reader can compare it without parsing. */
export function encodeMessage(id: string, body: Log.Message): string {
  return writeForm({ id, ...(is.toJson(message, body) as object) });
}

/** Anyone can publish to a topic. A text that is not a well-formed message of ours gives the reason instead. */
export function decodeMessage(encoded: string): Log.Message | { type: 'foreign'; reason: string } {
  let reason = 'it is not JSON';
  try {
    const json = JSON.parse(encoded) as { drey?: unknown } | null;
    const version = json?.drey;
    if (typeof version !== 'number') return { type: 'foreign', reason: 'it is not a message of Drey' };
    if (version > FORMAT) return { type: 'foreign', reason: newerFormat('it', version).message };
    reason = 'it is damaged';
    const decoded = message.read(json, true);
    return version === 1 && decoded.type === 'calls' ? { ...decoded, legacy: true } : decoded;
  } catch {
    return { type: 'foreign', reason };
  }
}

// The values in what only Drey writes go unchecked, so that one run's wrong count cannot shut the others out.

export interface Form<Value> {
  write(value: Value): string;
  read(encoded: string): Value;
}

/** `what` names it in the refusal of a newer format. */
function formOf<Value>(shape: Shape<Value>, what: string): Form<Value> {
  return {
    write: (value) => writeForm(is.toJson(shape, value) as object),
    read: (encoded) => shape.read(readForm(encoded, what), false),
  };
}

const inFlight = record<Log.InFlightSnapshot>({
  ...ref,
  invocation: text,
  name: text,
  lanes: count,
  spans,
  silenceLeftMs: optional(amount),
  heartbeatMs: optional(amount),
  sentAt: optional(amount),
  perMs: optional(amount),
});

const progress = {
  position: record({ cursor: count, recent: list(text) }),
  inFlight: storedAs('flights', list(inFlight)),
  rates: optional(list(tuple({ name: text, count, until: amount }))),
};
const [RUNS_MARK, INCREMENT_MARK] = ['"runs":[', /^\{"drey":\d+,"previous":/];
export const CHECKPOINT = formOf(
  record<Log.Checkpoint>({ ledger: record({ term: count, serial: count, runs: list(run) }), ...progress }),
  'The checkpoint',
);
export const INCREMENT = formOf(
  record<Log.Increment>({
    previous: text,
    messages: list(text),
    outputs: list(record({ ...ref, index: outputIndex })),
    ...progress,
  }),
  'The checkpoint',
);

/** A whole checkpoint, and the length of each run in it. */
export function writeCheckpoint(checkpoint: Log.Checkpoint): { encoded: string; lengths: number[] } {
  const runs = checkpoint.ledger.runs.map((one) => JSON.stringify(is.toJson(run, one)));
  const frame = CHECKPOINT.write({ ...checkpoint, ledger: { ...checkpoint.ledger, runs: [] } });
  const at = frame.indexOf(RUNS_MARK) + RUNS_MARK.length;
  return { encoded: frame.slice(0, at) + runs.join() + frame.slice(at), lengths: runs.map(({ length }) => length) };
}

export function readCheckpoint(encoded: string): Log.Checkpoint | Log.Increment {
  return (INCREMENT_MARK.test(encoded) ? INCREMENT : CHECKPOINT).read(encoded);
}

/** Stored beside each checkpoint, so that the terminator need not read the rest. */
export const SEALED_RUNS = formOf(record({ runs: list(run) }), 'The checkpoint');
export const OUTPUT_PAGE = formOf(record({ parts: outputParts }), "An algorithm's outputs");
/** A failed run, as it waits for a retry. */
export const PARKED_RUN = formOf(run, 'The state of a failed algorithm');

/** For records and progress: plain JSON, with `work` as tuples. */
export function writeWithWork(body: { work: State.Work[] }): string {
  return writeForm({ ...body, work: is.toJson(work, body.work) });
}

export function readWithWork<Body extends { work: State.Work[] }>(encoded: string, what: string): Body {
  const body = readForm<Body>(encoded, what);
  return { ...body, work: work.read(body.work, false) };
}
