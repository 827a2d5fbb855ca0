import { describe, expect, it } from 'vitest';
import { Ledger } from '../../src/core/fold/ledger.ts';
import { replayDigest } from '../../src/core/fold/replay.ts';
import { CHECKPOINT, decodeMessage, encodeMessage } from '../../src/core/protocol/codec.ts';
import { writeForm } from '../../src/core/protocol/format.ts';
import { childId, indexPart, siblingsOf } from '../../src/core/protocol/ids.ts';
import { newChunk, newRun } from '../../src/core/protocol/run.ts';

const kind = { name: 'work', retries: 1, perWorker: 1 };
const ref = { run: 'R', epoch: 0 };

function open(term = 1, serial = 1) {
  const start = { ...ref, algorithmId: 'a', priority: 1, limits: { maxTasks: 100, maxDepth: 10 } };
  const snapshot = newRun(start, newChunk('root', kind, 1, 'line'));
  return JSON.parse(encodeMessage('', { type: 'orders', term, serial, orders: [{ order: 'open', snapshot }] }));
}

/** This and `calls` give a message as it is stored. */
function commit(invocation, done, more = {}) {
  const count = done.reduce((sum, [, from, to]) => sum + to - from, 0);
  const empty = { returned: [], failures: [], chunks: [], joins: [], values: [], witnesses: [], depth: 0 };
  const head = { type: 'commit', ...ref, invocation, execution: invocation, serial: 0, last: true, kinds: [kind] };
  return { ...head, ...empty, done, work: [['work', count, 1]], ...more };
}

function calls(invocation, ...list) {
  return {
    type: 'calls',
    ...ref,
    invocation,
    execution: invocation,
    mailbox: invocation,
    round: 1,
    settled: 0,
    calls: list,
  };
}

/** A ledger whose initial task has added three children, in the chunk `i.0.0`. Each fold passes through a checkpoint. */
function withThreeChildren() {
  let ledger = new Ledger();
  const fold = (message) => {
    const checkpoint = { position: { cursor: 0, recent: [] }, ledger: ledger.snapshot(), inFlight: [] };
    ledger = new Ledger(CHECKPOINT.read(CHECKPOINT.write(checkpoint)).ledger);
    return ledger.fold(decodeMessage(writeForm(message)));
  };
  fold(open());
  fold(commit('i', [['root', 0, 1]], { chunks: [[0, 3, 'a\nb\nc']] }));
  const answers = (message) =>
    fold(message).flatMap((change) =>
      change.type === 'answers' ? change.answers.answers.map(([, answer]) => [change.mailbox, answer]) : [],
    );
  return { fold, answers, run: () => ledger.runs.get('R') };
}

describe('a commit', () => {
  it('takes effect once, however often it arrives', () => {
    const { fold, run } = withThreeChildren();
    const twice = commit('j', [['i.0.0', 0, 1]], { chunks: [[0, 2, 'd\ne']] });
    fold(twice);
    expect(fold(twice)).toEqual([]);
    expect(run()).toMatchObject({ added: 6, completed: 2 });
  });

  it('loses whole if one of its tasks has completed elsewhere', () => {
    const { fold, run } = withThreeChildren();
    fold(commit('j', [['i.0.0', 1, 2]]));
    fold(commit('k', [['i.0.0', 0, 3]], { chunks: [[0, 1, 'd']], solved: { value: '1', stop: false } }));
    expect(run()).toMatchObject({ added: 4, completed: 2 });
    expect(run().solved).toBeUndefined();
    expect(run().chunks.get('i.0.0').pending).toEqual([
      [0, 1],
      [2, 3],
    ]);
  });

  it('seals the run on equal counters, and not before', () => {
    const { fold, run } = withThreeChildren();
    fold(commit('j', [['i.0.0', 0, 2]]));
    expect(run().verdict).toBeUndefined();
    fold(commit('k', [['i.0.0', 2, 3]]));
    expect(run()).toMatchObject({ sealed: true, verdict: { status: 'COMPLETED' }, chunks: new Map() });
  });

  it('charges a repeated failure once', () => {
    const { fold, run } = withThreeChildren();
    const failing = (attempt) =>
      commit('j', [], {
        failures: [{ chunk: 'i.0.0', index: 0, attempt, verdict: 'retry', id: 'x', message: 'no', stack: '' }],
      });
    fold(failing(1));
    fold(failing(1));
    expect(run().verdict).toBeUndefined();
    fold(failing(2));
    expect(run().verdict).toMatchObject({ status: 'FAILED', errors: [{ attempts: 2, message: 'no' }] });
  });

  it('fails the run if its task acted on an answer that the log does not hold', () => {
    const { fold, run } = withThreeChildren();
    fold(commit('j', [['i.0.0', 0, 1]], { witnesses: [['i.0.0', 0, 'addAndGet long:n 1', 1, replayDigest([1])]] }));
    expect(run()).toMatchObject({ completed: 1, verdict: { status: 'FAILED', unsound: true } });
  });
});

describe('a call', () => {
  const add = (index) => [0, 'i.0.0', index, 'long:n', 'addAndGet', 0, 1];
  const lock = (index, serial, method) => [serial, 'i.0.0', index, 'lock:l', method, 0, 1];

  it('gives a retry the same answer, and a straggler of a completed task none', () => {
    const { fold, answers, run } = withThreeChildren();
    expect(answers(calls('j', add(0)))).toEqual([['j', 1]]);
    expect(answers(calls('k', add(1)))).toEqual([['k', 2]]);
    expect(answers(calls('l', add(0)))).toEqual([['l', 1]]);
    fold(commit('l', [['i.0.0', 0, 1]]));
    expect(answers(calls('j', add(0)))).toEqual([['j', { lost: true }]]);
    expect(run().cells.get('long:n')).toBe(2);
  });

  it('does not give one lock to both deliveries of an invocation', () => {
    const { answers } = withThreeChildren();
    expect(answers(calls('j', lock(0, 0, 'acquire')))).toEqual([['j', true]]);
    expect(answers({ ...calls('j', lock(0, 0, 'acquire')), execution: 'twin' })).toEqual([['j', { lost: true }]]);
  });

  it('waits for a lock until its holder ends, and is not queued twice', () => {
    const { answers, run } = withThreeChildren();
    expect(answers(calls('j', lock(0, 0, 'acquire')))).toEqual([['j', true]]);
    expect(answers(calls('k', lock(1, 0, 'acquire')))).toEqual([]);
    expect(answers(calls('k', lock(1, 0, 'acquire')))).toEqual([]);
    expect(answers({ type: 'ended', ...ref, invocation: 'j', crashed: true })).toEqual([['k', true]]);
    expect(answers(calls('k', lock(1, 1, 'release')))).toEqual([['k', null]]);
    expect(run().waitQueues.size).toBe(0);
  });
});

it('an order that arrives late does not reopen a forgotten run', () => {
  const { fold, run } = withThreeChildren();
  fold({ type: 'orders', term: 2, serial: 1, orders: [{ order: 'forget', ...ref }] });
  fold(open(1, 9));
  fold(open(2, 1));
  expect(run()).toBeUndefined();
});

it('task ids have one length, keep their index, and do not repeat down a chain or across a siblings', () => {
  const ids = new Set();
  let parent = '01ARZ3NDEKTSV4RRFFQ69G5FAV';
  for (let depth = 0; depth < 50_000; depth++) {
    for (const role of ['added', 'joined']) ids.add(childId(siblingsOf(parent, role), 0));
    parent = childId(siblingsOf(parent, 'added'), depth * 20_000 + 1);
    if (parent.length !== 26 || indexPart(parent) !== depth * 20_000 + 1) expect.fail(parent);
  }
  expect(ids.size).toBe(100_000);
});

it('frees a lock whose release the ring took back, once its execution calls again', () => {
  const { answers } = withThreeChildren();
  const acquire = (index, serial) => [serial, 'i.0.0', index, 'lock:l', 'acquire', 0, 1];
  answers(calls('j', acquire(0, 0)));
  answers(calls('k', acquire(1, 0)));
  expect(answers({ ...calls('j', acquire(2, 2)), knownOfGates: 2 })).toEqual([
    ['j', { lost: true }],
    ['k', true],
  ]);
});

it('takes back nothing on the strength of an answer that format 1 gave, whose argument is not known', () => {
  const { fold, answers, run } = withThreeChildren();
  const add = (execution, delta) => calls(execution, [0, 'i.0.0', 0, 'long:n', 'addAndGet', 0, delta]);
  expect(answers({ ...add('old', 3), drey: 1 })).toEqual([['old', 3]]);
  expect(answers(add('j', 100))).toEqual([['j', 3]]);
  expect(answers(add('k', 7))).toEqual([['k', 10]]);
  fold(commit('k', [['i.0.0', 0, 1]], { witnesses: [['i.0.0', 0, 'addAndGet long:n 7', 1, replayDigest([10])]] }));
  expect([run().completed, run().cells.get('long:n')]).toEqual([2, 10]);
});
