import { FORMAT, newerFormat, writeForm } from './format.ts';
import type { Calls, Commit, Message } from './messages.ts';

type Check = (value: unknown) => boolean;

const text: Check = (value) => typeof value === 'string';
const flag: Check = (value) => typeof value === 'boolean';
const amount: Check = (value) => typeof value === 'number' && value >= 0;
const count: Check = (value) => Number.isSafeInteger(value) && (value as number) >= 0;
const positive: Check = (value) => count(value) && value !== 0;
const operand: Check = (value) => value === undefined || value === null || typeof value !== 'object';

const optional =
  (check: Check): Check =>
  (value) =>
    value === undefined || check(value);
const oneOf =
  (...options: string[]): Check =>
  (value) =>
    options.includes(value as string);
const list =
  (check: Check): Check =>
  (value) =>
    Array.isArray(value) && value.every(check);
const tuple =
  (...checks: Check[]): Check =>
  (value) =>
    Array.isArray(value) && checks.every((check, i) => check(value[i]));

const dictionary =
  (check: Check): Check =>
  (value) =>
    typeof value === 'object' && value !== null && Object.values(value).every(check);

function record(fields: Record<string, Check>): Check {
  const entries = Object.entries(fields);
  return (value) =>
    typeof value === 'object' &&
    value !== null &&
    entries.every(([key, check]) => check((value as Record<string, unknown>)[key]));
}

/** The fold uses it as a key, and the space keeps it apart from what every object inherits. */
const sort: Check = (value) => typeof value === 'string' && value.includes(' ');
const ref = { run: text, epoch: count };
const span: Check = (value) => tupleSpan(value) && (value as number[])[1]! < (value as number[])[2]!;
const tupleSpan = tuple(text, count, count);
const kind = record({
  name: text,
  retries: count,
  perWorker: positive,
  concurrency: optional(positive),
  maxDurationMs: optional(amount),
});
const failure = record({
  chunk: text,
  index: count,
  attempt: positive,
  verdict: oneOf('retry', 'excused', 'fatal', 'timeout'),
  id: text,
  message: text,
  stack: text,
});
const verdict = record({
  status: oneOf('COMPLETED', 'TERMINATED', 'TIMEOUT', 'FAILED'),
  errors: list(record({ id: text, name: text, message: text })),
});
const named = (check: Check): Check => list(tuple(text, check));
const snapshot = record({
  ...ref,
  algorithmId: text,
  task: text,
  priority: count,
  limits: record({ maxTasks: amount, maxDepth: amount }),
  added: count,
  completed: count,
  endless: count,
  chunks: named(
    record({
      id: text,
      kind,
      count,
      lines: text,
      pending: list(tuple(count, count)),
      blobs: list(text),
      tries: optional(dictionary(tuple(count, count))),
      receipts: optional(dictionary(dictionary(Array.isArray))),
      replays: optional(dictionary(record({ calls: dictionary(record({ answers: Array.isArray })), count }))),
    }),
  ),
  joins: named(record({ next: kind, depth: count, slot: text, waiting: count, pairs: text, blobs: list(text) })),
  cells: named(operand),
  sets: optional(named(count)),
  pins: optional(named(count)),
  gates: list(() => false),
  sessions: list(() => false),
  work: named(tuple(count, amount)),
  verdict: optional(verdict),
  sealed: flag,
});
const ORDERS = [
  record({ order: oneOf('open'), snapshot }),
  record({ order: oneOf('stop'), ...ref, verdict }),
  record({ order: oneOf('seal', 'forget'), ...ref }),
];
const sender = { ...ref, invocation: text, execution: text };
const commit = record({
  ...sender,
  serial: count,
  last: flag,
  done: list(span),
  returned: list(span),
  failures: list(failure),
  kinds: list(kind),
  chunks: list(tuple(count, positive, text)),
  joins: list(tuple(text, count, count, text, count, text)),
  values: list(tuple(text, positive, text)),
  witnesses: list(tuple(text, count, sort, count, text)),
  work: list(tuple(text, count, amount)),
  depth: count,
  carried: optional(count),
  root: optional(text),
  solved: optional(record({ value: text, stop: flag })),
});

function knowsItsKinds({ kinds, chunks, joins }: Commit): boolean {
  return chunks.every(([at]) => at < kinds.length) && joins.every(([, at]) => at < kinds.length);
}

const SHAPES = new Map<unknown, Check>([
  ['commit', (value) => commit(value) && knowsItsKinds(value as Commit)],
  [
    'calls',
    record({
      ...sender,
      mailbox: text,
      round: count,
      settled: count,
      calls: list(tuple(count, text, count, text, text, count, operand, operand)),
      known: optional(list(count)),
      knownOfGates: optional(count),
    }),
  ],
  ['ended', record({ ...ref, invocation: text, crashed: flag, failure: optional(failure) })],
  ['hint', record({ key: text })],
  ['spilled', record({ key: text })],
  ['orders', record({ term: count, serial: count, orders: list((value) => ORDERS.some((check) => check(value))) })],
]);

/** The id comes right after the version, where a reader can compare it without parsing. */
export function encodeMessage(id: string, message: Message): string {
  return writeForm({ id, ...message });
}

/** Anyone can publish to a topic. A text that is not a well-formed message of ours gives the reason instead. */
export function decodeMessage(encoded: string): Message | { type: 'foreign'; reason: string } {
  let json: { drey?: unknown; type?: unknown } | null;
  try {
    json = JSON.parse(encoded) as typeof json;
  } catch {
    return { type: 'foreign', reason: 'it is not JSON' };
  }
  if (typeof json?.drey !== 'number') return { type: 'foreign', reason: 'it is not a message of Drey' };
  if (json.drey > FORMAT) return { type: 'foreign', reason: newerFormat('it', json.drey).message };
  if (!SHAPES.get(json.type)?.(json)) return { type: 'foreign', reason: 'it is damaged' };
  return json.drey === 1 && json.type === 'calls' ? { ...(json as Calls), legacy: true } : (json as Message);
}
