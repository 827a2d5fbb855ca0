// Each of these fixtures is what a crash left in a grid and its storage: bytes, pages, an archive and increments.
// A released fixture is never rewritten. To add one for a new format: DREY_CAPTURE_FORMAT=1 npx vitest run test/engine/formats
import { describe, expect, it } from 'vitest';
import { MemoryStorage } from '../../../sim/world/storage.ts';
import { FORMAT } from '../../../src/core/protocol/format.ts';
import { createMemoryGrid } from '../../../src/grid/memory/memory-grid.ts';
import { algorithmOf } from '../../../src/hosts/library/algorithm.ts';
import { captureIfAsked, engineOn, fixtures, imageOf, load, readFixture } from './image.ts';
import { checkpointOf } from './in-flight-capture.ts';
import * as app from './stored-app.ts';

const NAMES = /^format-\d+-stored\.json$/;
const CROWD = 200;

async function capture() {
  const storage = new MemoryStorage();
  const { grid, service, run, poll } = engineOn(app, createMemoryGrid(), storage);
  poll((batch) => (batch.kind.name === 'add' ? new Promise(() => {}) : run(batch)));
  const reaches = (id, count) => expect.poll(async () => (await service.state(id)).tasksCompleted).toBe(count);
  await service.start({ id: 'completed', task: 'echo', input: app.SMALL });
  await service.start({ id: 'running', task: 'gather', input: app.SMALL });
  await reaches('running', 1);
  await service.start({ id: 'crowd', task: 'crowd', input: CROWD });
  await reaches('crowd', CROWD + 1);
  let image;
  await expect
    .poll(async () => {
      await service.state((await service.start({ task: 'last', input: 0 })).state.id, 1000);
      return checkpointOf((image = await imageOf(grid))).previous;
    })
    .toBeDefined();
  return { ...image, objects: Array.from(storage.objects, ([name, bytes]) => [name, bytes.toString('latin1')]) };
}

async function expectEnds(service) {
  const outputsOf = async (id) => (await algorithmOf(service, id).outputs().next()).value;
  expect([(await service.state('completed')).result, await outputsOf('completed')]).toEqual([app.SMALL, app.SMALL]);
  expect([(await service.state('running', 60_000)).result, await outputsOf('running')]).toEqual([[67_600], app.SMALL]);
  expect((await service.state('crowd', 60_000)).result).toEqual(Array.from({ length: CROWD }, (_, n) => [n]));
}

it('the current format has a fixture with storage', async () => {
  await captureIfAsked(`format-${FORMAT}-stored.json`, capture);
  expect(fixtures(NAMES)).toContain(`format-${FORMAT}-stored.json`);
});

describe.each(fixtures(NAMES))('%s', (name) => {
  it('ends exactly, from an increment', async () => {
    expect(checkpointOf(JSON.parse(readFixture(name))).previous).toBeDefined();
    const { service, poll } = await load(app, readFixture(name));
    poll();
    await expectEnds(service);
  });

  it('ends exactly from its storage alone', async () => {
    const { service, poll, grid } = await load(app, readFixture(name));
    grid.wipe();
    poll();
    for (const id of ['running', 'crowd']) expect((await service.retry(id)).status).toBe('STARTED');
    await expectEnds(service);
  });
});
