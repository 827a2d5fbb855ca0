import { expect, test } from 'vitest';
import { anomalyOf } from '../../../sim/history.ts';
import { THRESHOLDS } from '../../../src/core/thresholds.ts';
import * as app from '../../fixtures/apps/transaction-tasks.ts';
import { describeOnBothGrids } from '../../support/engine.ts';

describeOnBothGrids('transaction-tasks.ts', (solve) => {
  test('a transaction sees its own writes, and reads, queries and listeners see them after it', async () => {
    const written = [
      ['old', { n: 2 }],
      ['new', { n: 3 }],
    ];
    expect((await solve(app.methods())).result).toEqual({
      inside: [{ n: 1e-7 }, [null, { n: 3 }], [false, true], new Map(written), null],
      after: new Map([...written, ['null', null]]),
      found: ['new'],
      scalars: [[{ a: 2, b: 1 }, 7]],
      swapped: true,
      heard: [
        ['added', 'new', { n: 3 }, null],
        ['updated', 'old', { n: 2 }, { n: 1e-7 }],
      ],
    });
  });

  test.for(['throw', 'exit'] as const)('after a %s, a retry runs only what had not taken effect', async (end) => {
    expect((await solve(app.retried(end))).result).toEqual({
      first: [1, new Date(0), 'x'.repeat(5000)],
      declined: 'RangeError: declined',
      third: 2,
      runs: 0,
      counts: { n: 2, a: 1, b: 1, c: 1, last: 1 },
    });
  });

  test("a fallback's transactions are not taken for its task's", async () => {
    expect((await solve(app.refunded())).result).toEqual({ charges: 1, refunds: 1 });
  });

  test('a retry takes the path that a refusal led to', async () => {
    expect((await solve(app.oversized())).result).toEqual(new Set(['instead', 'last']));
  });

  test('one task can run more on one key than it may have turns', async () => {
    const size = 4 * THRESHOLDS.turnsMax;
    expect((await solve(app.rush(size))).result).toBe(size);
  });

  test('a wrong use is refused with its cause, and writes nothing', async () => {
    const refused = (cause) => expect.stringMatching(new RegExp(`^INVALID_\\w+: .*${cause}`));
    expect((await solve(app.misuse())).result).toEqual({
      refusals: {
        nested: refused('nested'),
        lateMap: refused('has ended'),
        lateTx: refused('has ended'),
        keys: refused('10000 keys'),
        length: refused('4 MiB'),
        value: refused('a function'),
        option: refused('Did you mean "id"'),
        together: refused('need ids'),
      },
      size: 0,
    });
    expect((await solve(app.forgetful())).errorTasks[0].message).toMatch(/returned before its transaction/);
  });

  test('100 tasks that change one key each get a count of their own', async () => {
    const { result } = await solve(app.crowd(100));
    expect(result.sort((a, b) => a - b)).toEqual(Array.from({ length: 100 }, (_, i) => i + 1));
  });

  test('a slow transaction whose keys keep changing does not starve', async () => {
    expect((await solve(app.siege())).result[0]).toBeLessThanOrEqual(THRESHOLDS.lossesMax + 1);
  });

  test('transfers keep their total, and each counts once', async () => {
    const { result } = await solve(app.bank({ accounts: 4, transfers: 300 }));
    expect(result).toEqual({ total: 400, accountsOff: 0, wrongTotalsSeen: 0 });
  });

  test('random transactions have a serial order', async () => {
    const { result } = await solve(app.history(400));
    expect(result).toHaveLength(400);
    expect(anomalyOf(result)).toBeUndefined();
  });
});
