// Each of these fixtures holds a task that has made two transactions before a checkpoint, and will make two more.
import { expect, it } from 'vitest';
import { FORMAT } from '../../../src/core/protocol/format.ts';
import { latch } from '../../support/engine.ts';
import { captureIfAsked, engineOn, fixtures, imageOf, load, readFixture } from './image.ts';
import * as app from './transactions-app.ts';

const NAMES = /^format-\d+-transactions\.json$/;

async function capture() {
  const { grid, service, poll } = engineOn(app);
  const halfway = latch();
  app.stage.between = (step) => (step === 1 ? new Promise(() => halfway.open()) : Promise.resolve());
  const poller = poll();
  await service.start({ id: 'counting', task: 'count' });
  await halfway.opened;
  await poller.stop();
  app.stage.between = async () => {};
  return imageOf(grid);
}

it('the current format has a fixture of transactions', async () => {
  await captureIfAsked(`format-${FORMAT}-transactions.json`, capture);
  expect(fixtures(NAMES)).toContain(`format-${FORMAT}-transactions.json`);
});

it.for(fixtures(NAMES))('%s ends with each transaction made once', async (name) => {
  expect(readFixture(name)).toContain('horizon');
  const { service, poll } = await load(app, readFixture(name));
  poll();
  expect((await service.state('counting', 60_000)).result).toEqual([1, 2, 3, 4, 4]);
});
