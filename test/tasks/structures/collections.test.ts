import { expect, it } from 'vitest';
import * as tasks from '../../fixtures/apps/collections-tasks.ts';
import { completed, describeOnBothGrids, openRig } from '../../support/engine.ts';
import { describeOnMember } from '../../support/member.ts';

describeOnBothGrids('collections-tasks.ts', (solve) => {
  it('shares every collection among workers, and keeps to capacities', async () => {
    const result = {
      accepted: [1, 3, 5],
      list: [0, 1, 2, 3, 4, 5, 6, 7],
      odd: 4,
      replicated: Array(9).fill(7n),
      topic: { published: 8, received: 0 },
    };
    expect(await solve(tasks.share(8))).toMatchObject(completed(result, 10));
  });

  it('takes and gives plain values, and refuses bad ones', async () => {
    expect((await solve(tasks.plain(null))).result).toEqual({
      list: [0, null, new Date(5), ['a', null]],
      set: [true, true, true, [2]],
      multi: [true, true, [['k', 2]]],
      map: [true, { a: 1, b: 2 }, true],
      refused: ['INVALID_ARGUMENT', 'INVALID_ARGUMENT', 'INVALID_ARGUMENT', 'INVALID_VALUE'],
    });
  });

  it('waits on a queue, and leaves its items alone once the wait is abandoned', async () => {
    expect((await solve(tasks.queueing(null))).result).toEqual({
      seen: [null, 'TIMEOUT', true, 'OVERLOADED', 'TIMEOUT', 'a', 'a', 'c'],
      items: ['kept'],
    });
  });

  it('overwrites or spares the unread items of a ringbuffer', async () => {
    expect((await solve(tasks.ringing(null))).result).toEqual({
      filled: [2, ['a', 'b'], 2],
      fail: [-1, 3],
      overwrite: [5, 3, 3, 'd'],
      errors: ['STALE_SEQUENCE', 'TIMEOUT'],
      stock: [true, -1],
    });
  });

  it.each([
    ['BLOCK', 'TIMEOUT', [1, 2, 5], 4],
    ['ERROR', 'OVERLOADED', [1, 2, 5], 4],
    ['DISCARD_NEWEST', undefined, [1, 2, 5], 4],
    ['DISCARD_OLDEST', undefined, [1, 3, 5], 5],
  ] as const)('applies %s to a full topic', async (policy, third, heard, published) => {
    const result = { third, heard, removed: [true, false], stats: { published, received: 3 } };
    expect((await solve(tasks.overload(policy))).result).toEqual(result);
  });
});

describeOnMember('once an algorithm has closed', () => {
  it('the member holds nothing of its collections', async (context) => {
    const rig = await openRig(context, tasks);
    const { grid, prefix } = rig.store;
    await rig.addPoller();
    await (await rig.start(tasks.share(2))).result();
    const owned = await grid.multiMap(`${prefix}:registry`).entries();
    const sizes = owned.map(([owner, entry]) => {
      const [, kind, name] = /^(\w+):(.*)$/.exec(entry) as unknown as [string, 'list' | 'topic', string];
      const gridName = `${prefix}:run:${owner.split(':')[0]}:${name}`;
      return async () => (kind === 'topic' ? (await grid.topic(gridName).tail()) + 1 : grid[kind](gridName).size());
    });
    expect(new Set(owned.map(([, entry]) => entry.split(':')[0]))).toEqual(
      new Set(['map', 'multiMap', 'list', 'queue', 'topic']),
    );
    await expect.poll(() => Promise.all(sizes.map((size) => size())), { timeout: 10_000 }).toEqual(sizes.map(() => 0));
  });
});
