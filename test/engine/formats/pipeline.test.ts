// Each of these fixtures holds a pipeline at several of its steps.
// A released fixture is never rewritten. To add one for a new format: DREY_CAPTURE_FORMAT=1 npx vitest run test/engine/formats
import { expect, it } from 'vitest';
import { FORMAT } from '../../../src/core/protocol/format.ts';
import { captureIfAsked, engineOn, fixtures, imageOf, load, readFixture } from './image.ts';
import * as app from './pipeline-app.ts';

const NAMES = /^format-\d+-pipeline\.json$/;
const IDS = ['at-1', 'at-2', 'at-3', 'at-4', 'at-5'];

/** One algorithm for each part of the pipeline, held at that part, so that every phase is caught half done. */
async function capture() {
  const { grid, service, run, poll } = engineOn(app);
  const [parts, held] = [new Map(), new Set()];
  const poller = poll((batch) => {
    const { algorithmId: id, kind } = batch;
    if (kind.name === 'totals/part') parts.set(id, (parts.get(id) ?? 0) + 1);
    return id === `at-${parts.get(id)}` ? new Promise(() => held.add(id)) : run(batch);
  });
  for (const id of IDS) await service.start({ id, task: 'totals', input: [...app.NUMBERS, ...app.NUMBERS] });
  await expect.poll(() => held.size).toBe(IDS.length);
  await poller.stop();
  return imageOf(grid);
}

it('the current format has a fixture of pipelines', async () => {
  await captureIfAsked(`format-${FORMAT}-pipeline.json`, capture);
  expect(fixtures(NAMES)).toContain(`format-${FORMAT}-pipeline.json`);
});

it.each(fixtures(NAMES))('%s ends exactly', async (name) => {
  const { service, poll } = await load(app, readFixture(name));
  const totalOf = (digit) => 2 * app.NUMBERS.filter((n) => n % 5 === digit).reduce((a, b) => a + b);
  for (const id of IDS) expect((await service.state(id)).status).toBe('STARTED');
  poll();
  for (const id of IDS) {
    const { result, errorTasks } = await service.state(id, 60_000);
    expect([errorTasks, result]).toEqual([[], [4, 3, 2, 1, 0].map((digit) => [`group ${digit}`, totalOf(digit)])]);
  }
});
