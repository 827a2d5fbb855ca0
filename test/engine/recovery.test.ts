import { defineTask } from 'drey';
import { expect, it } from 'vitest';
import { MemoryStorage } from '../../sim/world/storage.ts';
import { recover } from '../../src/engine/poller/recovery.ts';
import { sweep } from '../../src/engine/terminator/sweep.ts';
import { createMemoryGrid } from '../../src/grid/memory/memory-grid.ts';
import { latch } from '../support/engine.ts';
import { engineOn } from './formats/image.ts';

it('a successor fails a run whose answered call the ring has lost', async () => {
  const [added, released] = [latch(), latch()];
  const add = defineTask({
    name: 'add',
    async process(_: void, ctx) {
      await ctx.getAtomicLong('sum').addAndGet(4);
      added.open();
      await released.opened;
    },
  });
  const { grid, store, service, poll } = engineOn({ add });
  const shard = store.shard(0);
  const checkpoints = new Map<string, string>();
  await shard.checkpoints.listen(null, ({ key, value }) => value && checkpoints.set(key, value));
  const poller = poll();
  await service.start({ task: 'add' });
  await added.opened;
  await poller.stop();

  // As if the poller had died with the checkpoint that first held the run.
  const [key, text] = [...checkpoints].find(([, value]) => value.includes('"task":"add"'))!;
  await shard.checkpoints.set(key, text);
  const lease = { checkpointKey: key, marks: (await shard.head())! };
  const verdictOf = async () => [...(await recover(shard, lease))!.ledger.runs.values()][0].verdict;
  expect(await verdictOf()).toBeUndefined();
  grid.takeBack('drey', (await shard.ring.tail()) + 1 - JSON.parse(text).position.cursor);
  expect(await verdictOf()).toMatchObject({ unsound: true });
  released.open();
});

it('the sweep keeps the archived result of a record that a partition took', async () => {
  const echo = defineTask({ name: 'echo', process: (text: string) => text });
  const grid = createMemoryGrid();
  const { store, service, poll } = engineOn({ echo }, grid, new MemoryStorage());
  const input = 'x'.repeat(10_000);
  poll();
  await service.start({ id: 'a', task: 'echo', input });
  await expect.poll(() => store.ended.size()).toBe(1);
  await expect.poll(() => store.shard(0).active.size()).toBe(0);
  await grid.map('drey:drey:records').delete('a');
  grid.integrity = async () => 'after a loss';
  await sweep(store);
  expect((await service.state('a')).result).toBe(input);
});
