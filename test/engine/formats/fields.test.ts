// The images hold what their apps happened to use. This fixture has each form with its rare fields set.
import { describe, expect, it } from 'vitest';
import type { Sequel } from '../../../src/core/protocol/batch.ts';
import {
  CHECKPOINT,
  decodeMessage,
  encodeMessage,
  readCheckpoint,
  writeWithWork,
} from '../../../src/core/protocol/codec.ts';
import { FORMAT, readForm, writeForm } from '../../../src/core/protocol/format.ts';
import type { Kind } from '../../../src/core/protocol/kinds.ts';
import type { Checkpoint, Failure, Message } from '../../../src/core/protocol/messages.ts';
import type { Run, Verdict } from '../../../src/core/protocol/run.ts';
import type { ErrorTask } from '../../../src/core/protocol/state.ts';
import { parseHead, type Head } from '../../../src/engine/store/head.ts';
import type { Presence } from '../../../src/engine/store/hosts.ts';
import { parseRecord, type AlgorithmRecord } from '../../../src/engine/store/records.ts';
import { captureIfAsked, fixtures, readFixture } from './image.ts';

const NAMES = /^format-\d+-fields\.json$/;
const ref = { run: 'RUN', epoch: 1 };
const kind: Kind = {
  name: 'task',
  retries: 3,
  perWorker: 4,
  concurrency: 5,
  maxDurationMs: 600,
  limitFrom: 'task',
  retryOnTimeout: true,
  backoff: { initialMs: 7, maxMs: 80, factor: 1.5 },
  rateLimit: { limit: 9, perMs: 1000 },
  fallback: true,
  pure: true,
  endless: true,
};
const error: ErrorTask = { id: 'ID', name: 'task', status: 'FAILED', attempts: 2, message: 'No.', stack: 'at task' };
const recovered = { count: 1, newest: [{ ...error, input: '1' }] };
const verdict: Verdict = {
  status: 'FAILED',
  errors: [{ ...error, log: ['info Hello'], at: { chunk: 'c', index: 1 } }],
  unsound: true,
};
const failures = (['retry', 'excused', 'later', 'fatal', 'lost', 'timeout'] as const).map(
  (severity, index): Failure => ({
    chunk: 'c',
    index,
    attempt: 2,
    severity,
    id: 'ID',
    message: 'No.',
    stack: 'at task',
    at: 1000,
    afterMs: 50,
    log: ['info Hello'],
  }),
);
const spans = [{ chunk: 'c', from: 6, to: 8 }];
const work = [{ name: 'task', count: 2, busyMs: 0.5 }];
const outputs = { count: 3, pages: 1, terms: [{ term: 2, from: 0 }] };
const position = { cursor: 40, recent: ['PRINT'] };
const claim = { execution: 'e', task: 'c:1', permits: 1, serial: 2, keys: ['key'], isCrossed: true };

const run: Run = {
  ...ref,
  algorithmId: 'algorithm',
  task: 'task',
  priority: 1,
  limits: { maxTasks: 100, maxDepth: 10 },
  storage: 's3://bucket',
  added: 12,
  completed: 3,
  endless: 1,
  postponed: 2,
  recovered,
  outputs,
  newOutputs: [{ count: 1, lines: '5' }],
  chunks: new Map().set('c', {
    id: 'c',
    kind,
    count: 8,
    lines: '#lines',
    pending: [[0, 8]],
    due: 'rs,1',
    blobs: ['lines'],
    tries: { 1: { attempt: 6, spent: 1, pauseMs: 7, dueAt: 1007, excused: 2, postponed: 3, error } },
    replays: {
      1: {
        calls: { 'counter add': { answers: [1], tail: { execution: 'e', from: 0 }, sets: 2, kept: 1, inherited: 1 } },
        count: 1,
        attempts: { e: 'wrote, superseded' },
        places: 2,
        fallbackPlaces: 1,
        inherits: true,
      },
    },
  }),
  joins: new Map([['JOIN', { next: kind, depth: 1, slot: '^', waiting: 2, pairs: 'n\t2', blobs: ['pairs'] }]]),
  cells: new Map([['counter', 1]]),
  sets: new Map([['counter', 2]]),
  pins: new Map([['cell', 1]]),
  history: { version: 5, horizon: 2, writes: new Map([['key', { version: 4, fingerprint: 'PRINT' }]]) },
  waitQueues: new Map([['turns:', { holders: [claim], waiters: [{ ...claim, serial: 3 }] }]]),
  sessions: new Map([['e', { invocation: 'i', mailbox: '1:m', serial: 3, answers: {}, answered: 1, barred: true }]]),
  work: new Map([['task', { count: 3, busyMs: 1.5 }]]),
  root: '1',
  solved: '2',
  verdict,
  sealed: false,
};

function form<Value>(value: Value, write: (value: Value) => string, read: (text: string) => unknown) {
  return { value, write: () => write(value), read };
}
const message = (value: Message) => form(value, (one) => encodeMessage('w.0', one), decodeMessage);
const plain = <Value extends object>(value: Value) => form(value, writeForm, (text) => readForm(text, 'It'));

const FORMS = {
  commit: message({
    type: 'commit',
    ...ref,
    invocation: 'i',
    execution: 'e',
    serial: 1,
    last: true,
    done: spans,
    returned: [{ chunk: 'd', from: 1, to: 3 }],
    failures,
    chunks: [{ kind, count: 2, lines: '#lines', due: 'rs,1' }],
    joins: [{ id: 'JOIN', next: kind, depth: 1, slot: '^', waiting: 2, pairs: 'n\t2' }],
    values: [{ join: 'JOIN', count: 1, pairs: '0\t1' }],
    replayed: [{ chunk: 'c', index: 6, callKey: 'counter add', count: 1, digest: 'PRINT' }],
    work,
    depth: 2,
    carried: 1,
    outputs: [{ count: 1, lines: '5' }],
    recovered,
    starts: { name: 'task', count: 2, perMs: 1000 },
    offer: { mailbox: '1:m', limitMs: 9000 },
    root: '1',
    solved: { value: '2', stop: true },
    verdict,
  }),
  ended: message({ type: 'ended', ...ref, invocation: 'i', crashed: true, failure: failures[0] }),
  spilled: message({ type: 'spilled', key: 'w.0' }),
  orders: message({
    type: 'orders',
    term: 2,
    serial: 3,
    orders: [
      { order: 'stop', ...ref, verdict },
      { order: 'seal', ...ref },
      { order: 'forget', ...ref },
    ],
  }),
  checkpoint: form<Checkpoint>(
    {
      position,
      ledger: { term: 2, serial: 3, runs: [run] },
      inFlight: [
        {
          ...ref,
          invocation: 'i',
          name: 'task',
          lanes: 2,
          spans,
          silenceLeftMs: 30,
          heartbeatMs: 40,
          sentAt: 50,
          perMs: 60,
        },
      ],
      rates: [{ name: 'task', count: 2, until: 2000 }],
    },
    (value) => CHECKPOINT.write(value),
    readCheckpoint,
  ),
  head: form<Head>(
    {
      holder: null,
      term: 2,
      serial: 9,
      expiresAt: 5000,
      checkpoint: { key: '2.1', cursor: 40 },
      answered: position,
      applied: [['RUN', 5]],
      asleep: { until: 90_000, runs: 'PRINT' },
    },
    writeForm,
    parseHead,
  ),
  record: form<AlgorithmRecord>(
    {
      ...ref,
      id: 'algorithm',
      shard: 1,
      storage: 's3://bucket',
      restarts: 1,
      kind,
      kinds: [kind],
      line: '#line',
      dueAt: 900,
      onEnd: kind,
      onEndStarted: true,
      isClosed: true,
      inputDigest: 'PRINT',
      priority: 1,
      integrity: 'TOKEN',
      status: 'TERMINATED',
      startedAt: 800,
      earlierMs: 70,
      endedAt: 1100,
      added: 12,
      completed: 3,
      work,
      recovered,
      outputs,
      result: '2',
      errors: [error],
      retryable: false,
    },
    writeWithWork,
    (text) => parseRecord('algorithm', text),
  ),
  presence: plain<Presence>({
    id: 'host',
    totalCores: 4,
    workingCores: 1,
    tasksCompleted: 3,
    pool: { mailbox: '1:m', serial: 2, invocations: ['i'], draining: true },
    storage: 's3://bucket',
    refusedSince: 700,
  }),
  letter: plain<{ subject: string; body: Sequel }>({
    subject: 'h',
    body: {
      batch: {
        ...ref,
        invocation: 'i',
        algorithmId: 'algorithm',
        storage: 's3://bucket',
        isLarge: true,
        version: 5,
        shard: 1,
        kind,
        lanes: 2,
        sliceMs: 500,
        quick: ['task'],
        isSuspect: true,
        heartbeatMs: 40,
        stay: { reportTo: '1:m' },
        parts: [{ ...spans[0]!, lines: '#lines', attempts: [[6, 2]], errors: [[6, error]], replayed: [7] }],
      },
    },
  }),
};

it('the current format has a fixture of rare fields', async () => {
  const name = `format-${FORMAT}-fields.json`;
  await captureIfAsked(name, async () =>
    Object.fromEntries(Object.entries(FORMS).map(([key, { write }]) => [key, write()])),
  );
  expect(fixtures(NAMES)).toContain(name);
});

describe.each(fixtures(NAMES))('%s', (fixture) => {
  const texts = JSON.parse(readFixture(fixture));
  it.each(Object.entries(FORMS))('keeps every field of the %s', (name, { value, read }) => {
    expect(read(texts[name])).toMatchObject(value);
  });
});
