import { expect, it } from 'vitest';
import { Loop } from '../../sim/world/loop.ts';
import { World } from '../../sim/world/world.ts';
import { DEFAULT_SETTINGS } from '../../src/core/settings.ts';
import { sleep } from '../../src/core/timing.ts';
import { recordStart } from '../../src/engine/service/start.ts';
import { sweep, unattendedShards } from '../../src/engine/terminator/sweep.ts';
import { createMemoryGrid } from '../../src/grid/memory/memory-grid.ts';

/** A starter of an algorithm with a large input. `serve` stands between it and the grid. */
function stage(serve) {
  const loop = new Loop();
  const grid = createMemoryGrid({ clock: loop });
  const network = { latencyMs: () => 1, delivers: () => true, serve };
  const { store } = new World({ loop, grid, network, settings: DEFAULT_SETTINGS }).spawn('client');
  const validator = { check: async (name) => ({ name, retries: 0, perWorker: 1 }) };
  return {
    loop,
    store,
    start: () => recordStart(store, validator, { id: 'a', task: 'work', input: 'x'.repeat(5000) }),
    blobs: () => Object.keys(grid.contents()).filter((name) => name.endsWith(':blobs')),
  };
}

it('sweeps the large input of a repeated start, when a write of it lands late', async () => {
  const blobWrites = [];
  const { loop, store, start, blobs } = stage((request) => {
    if (request.structure.endsWith(':blobs') && request.method === 'set') blobWrites.push(request);
    return request.apply();
  });
  async function play() {
    await start();
    await start();
    await sweep(store);
    await blobWrites[1].apply();
    await sleep(loop, 120_000);
    await sweep(store);
  }
  await loop.run(play());
  expect(blobs()).toEqual([blobWrites[0].structure]);
});

it('finds an algorithm whose starter stood still for minutes before it wrote the record', async () => {
  const { loop, store, start, blobs } = stage(async (request) => {
    if (request.method === 'putIfAbsent') await sleep(loop, 600_000).then(() => sweep(store));
    return request.apply();
  });
  const unattended = start().then(() => unattendedShards(store));
  await loop.run(unattended);
  expect(await unattended).toEqual([0]);
  expect(blobs()).toHaveLength(1);
});

it('ends the retention of the progress of every epoch, though only the last was retired', async () => {
  const { loop, store } = stage((request) => request.apply());
  const epochs = [0, 1].map((epoch) => ({ run: 'R', epoch }));
  async function play() {
    await store.progress.post(epochs.map((ref) => [ref, { added: 1, completed: 0, work: [] }]));
    await store.ended.set('0:R:1:a', '');
    await sweep(store);
    return store.progress.read(epochs);
  }
  const left = play();
  await loop.run(left);
  expect(await left).toEqual([undefined, undefined]);
});
