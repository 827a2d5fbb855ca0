// What a release stored must open in every later one. Each fixture is all that a grid held at one moment, with
// algorithms completed, failed, half done and not yet seen by a poller. A released fixture is never rewritten.
// To add one for a new format: DREY_CAPTURE_FORMAT=1 npx vitest run test/engine/formats
import { describe, expect, it } from 'vitest';
import { FORMAT } from '../../../src/core/protocol/format.ts';
import { Candidate } from '../../../src/engine/poller/lease.ts';
import * as app from './app.ts';
import { captureIfAsked, engineOn, fixtures, imageOf, load, readFixture } from './image.ts';

const NAMES = /^format-\d+\.json$/;
const padding = 'é'.repeat(4100);
const VALUES = [new Date(0), 1n, new Map([[1, undefined]]), new Uint8Array([1]), NaN, { $drey: 'mine' }, padding];
const GATHERED = {
  order: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9],
  tickets: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10],
  last: { at: new Date(0), big: 0n },
  context: new Set(['kept']),
};

async function capture() {
  const { grid, service, run, poll } = engineOn(app);
  const held = [];
  const poller = poll((batch) =>
    batch.algorithmId === 'half-done' && batch.kind.name === 'item' ? new Promise(() => held.push(batch)) : run(batch),
  );
  app.gate.open = false;
  await service.start({ id: 'completed', task: 'echo', input: VALUES });
  await service.start({ id: 'failed', task: 'gather', input: { padding } });
  for (const id of ['completed', 'failed']) await service.state(id, 10_000);
  app.gate.open = true;
  await service.start({ id: 'half-done', task: 'gather', input: { padding } });
  await expect.poll(() => held.length).toBeGreaterThan(0);

  await run(held[0]);
  await poller.stop();
  await service.start({ id: 'unseen', task: 'gather', input: { padding: '' } });
  return imageOf(grid);
}

it('the current format has a fixture', async () => {
  await captureIfAsked(`format-${FORMAT}.json`, capture);
  expect(fixtures(NAMES)).toContain(`format-${FORMAT}.json`);
});

describe.each(fixtures(NAMES))('%s', (name) => {
  it('opens whole: its results read back, and its unfinished work ends exactly', async () => {
    const { service, poll } = await load(app, readFixture(name));
    expect(await service.state('completed')).toMatchObject({ status: 'COMPLETED', result: VALUES });
    expect((await service.state('failed')).errorTasks).toMatchObject([{ name: 'item', message: 'The gate is closed' }]);
    poll();
    await service.retry('failed');
    for (const id of ['failed', 'half-done', 'unseen']) {
      expect(await service.state(id, 60_000)).toMatchObject({
        id,
        result: GATHERED,
        tasksAdded: 12,
        tasksCompleted: 12,
      });
    }
  });

  it('is refused clearly if it claims a newer format', async () => {
    const { service, store } = await load(
      app,
      readFixture(name).replaceAll(/\{\\"drey\\":\d+/g, `{\\"drey\\":${FORMAT + 1}`),
    );
    const refusal = { code: 'NEWER_FORMAT', message: expect.stringContaining('Upgrade Drey') };
    await expect(service.state('completed')).rejects.toMatchObject(refusal);
    await expect(new Candidate(store.shard(0), store.environment).acquire()).rejects.toMatchObject(refusal);
  });
});
