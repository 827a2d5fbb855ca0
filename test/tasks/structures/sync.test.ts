import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { callTwice, contest, handOver, misuse, stuck } from '../../fixtures/apps/structures-sync.ts';
import { describeOnBothGrids } from '../../support/engine.ts';

describeOnBothGrids('structures-sync.ts', (solve) => {
  test('each call takes effect once, and a retry hears the same answers', async () => {
    const heard = [
      [true, true],
      [true, false],
      [['b', 'a'], 'a\tb'],
      [1, 2],
      [true, false, 2],
      [true, false],
    ];
    const { result } = await solve(callTwice());
    expect(result).toEqual({ heard: [heard, heard], reference: null, id: 3, count: 2, permits: 5 });
  });

  test.for([
    { where: 'across workers', lanes: false, bumps: 8 },
    { where: 'within a worker', lanes: true, bumps: 48 },
  ])('a lock excludes $where, and nests', async ({ lanes, bumps }) => {
    const reports = (await solve(contest(lanes))).result as { pid: number; counts: number[] }[];
    const counts = reports.flatMap((report) => report.counts).sort((a, b) => a - b);
    expect(counts).toEqual(Array.from({ length: bumps }, (_, i) => i + 1));
    if (!lanes) expect(reports[0]!.pid).not.toBe(reports[1]!.pid);
  });

  test.for(['throws', 'returns', 'is killed'] as const)(
    'a lock and permits come free when the holder %s',
    async (exit) => {
      const { result } = await solve(handOver(exit));
      expect((result as unknown[])[1]).toEqual([
        [true, false, false, false],
        expect.stringMatching(/^TIMEOUT: Waited 20 ms for lock "x"/),
        expect.stringMatching(/^INVALID_ARGUMENT: This task does not hold lock "x"/),
        [false, 1],
      ]);
    },
  );

  test('waits time out, and wrong calls are refused', async () => {
    expect((await solve(misuse())).result).toEqual([
      'false',
      expect.stringMatching(/^TIMEOUT/),
      expect.stringMatching(/holds 0 permits.*increasePermits/),
      expect.stringMatching(/timeout must be a number.*NaN/),
      expect.stringMatching(/^INVALID_VALUE.*256 KiB/),
    ]);
  });

  test('waits end on the signal', async ({ onTestFinished }) => {
    const folder = mkdtempSync(join(tmpdir(), 'drey-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    expect((await solve(stuck(join(folder, 'ends')))).status).toBe('TIMEOUT');
    await expect.poll(() => readFileSync(join(folder, 'ends'), 'utf8')).toBe('true,true');
  });
});
