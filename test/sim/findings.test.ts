import { expect, it } from 'vitest';
import { Ledger } from '../../src/core/fold/ledger.ts';
import { newChunk, newRun } from '../../src/core/protocol/run.ts';
import { Attempt } from '../../src/engine/worker/attempt.ts';

const ref = { run: 'R', epoch: 0 };

/** A ledger with one pending task, and a way for that task to wait in a queue. */
function openLedger() {
  const ledger = new Ledger();
  const start = { ...ref, algorithmId: 'a', priority: 1, limits: { maxTasks: 100, maxDepth: 10 } };
  const snapshot = newRun(start, newChunk('root', { name: 'work', retries: 1, perWorker: 1 }, 1, 'line'));
  ledger.fold({ type: 'orders', term: 1, serial: 1, orders: [{ order: 'open', snapshot }] });
  const acquire = (structure, invocation, execution, known = 0) => {
    const sender = { ...ref, invocation, execution, mailbox: execution };
    const calls = [{ serial: 0, chunk: 'root', index: 0, structure, method: 'acquire', nth: 0, operands: [1] }];
    const [change] = ledger.fold({ type: 'calls', ...sender, round: 1, settled: 0, calls, known: [known] });
    return change.answers.answers;
  };
  return { acquire, run: ledger.find(ref) };
}

it('refuses a lock to the second delivery of an invocation, whose heartbeat would hide the death of the first', () => {
  const { acquire } = openLedger();
  expect(acquire('lock:l', 'i', 'first')).toEqual([[0, true]]);
  expect(acquire('lock:l', 'i', 'second')).toEqual([[0, { lost: true }]]);
  expect(acquire('lock:l', 'j', 'another')).toEqual([]);
});

it('fails an algorithm whose task waits for permits that it set in a call that the ring has lost', () => {
  const { acquire, run } = openLedger();
  expect(acquire('semaphore:s', 'i', 'first', 1)).toEqual([[0, { lost: true }]]);
  expect(run.verdict).toMatchObject({ status: 'FAILED', unsound: true });
});

it('leaves a wait queue after a refused wait, whose first copy may have been granted in a letter that was lost', async () => {
  const methods = [];
  const caller = { nextSerial: 0, call: async (_, __, method) => (methods.push(method), { lost: true }) };
  const store = { environment: { clock: { now: () => 0, after: () => () => {} } } };
  const attempt = new Attempt({ store, batch: ref, caller: () => caller }, { chunk: 'c', index: 0 }, { id: 't' }, 0);
  await expect(attempt.openScope().claim('lock:l', 'acquire', 1)).rejects.toThrow('no longer counts');
  await attempt.scope.end();
  expect(methods).toEqual(['acquire', 'leave']);
});
