// Each of these fixtures holds tasks that wait for a date, a rate limit or their fallback, with outputs and an onEnd.
// A released fixture is never rewritten. To add one for a new format: DREY_CAPTURE_FORMAT=1 npx vitest run test/engine/formats
import { describe, expect, it } from 'vitest';
import { FORMAT } from '../../../src/core/protocol/format.ts';
import { onEndId } from '../../../src/engine/service/clean-up.ts';
import { followOutputs } from '../../../src/hosts/library/algorithm.ts';
import { decodeValue } from '../../../src/tasks/values/codec.ts';
import { captureIfAsked, engineOn, fixtures, imageOf, load, readFixture } from './image.ts';
import { checkpointOf } from './in-flight-capture.ts';
import * as app from './waiting-app.ts';

const NAMES = /^format-\d+-waiting\.json$/;

async function capture() {
  const { grid, service, run, poll } = engineOn(app);
  const held = [];
  const isFallback = ({ parts }) => parts.some((part) => part.errors);
  const poller = poll((batch) => (isFallback(batch) ? new Promise(() => held.push(batch)) : run(batch)));
  await service.start({ id: 'waiting', task: 'wait', onEnd: 'report' });
  await expect.poll(async () => [held.length, (await service.state('waiting')).tasksCompleted]).toEqual([1, 3]);
  await poller.stop();
  await service.start({ id: 'delayed', task: 'late', input: 'unseen', delayMs: 1000 });
  return imageOf(grid);
}

it('the current format has a fixture of work that waits', async () => {
  await captureIfAsked(`format-${FORMAT}-waiting.json`, capture);
  expect(fixtures(NAMES)).toContain(`format-${FORMAT}-waiting.json`);
});

describe.each(fixtures(NAMES))('%s', (name) => {
  it('holds a delay, a pause, an error for a fallback, a rate window and pages of outputs', () => {
    const { ledger, rates } = checkpointOf(JSON.parse(readFixture(name)));
    const [{ chunks, outputs }] = ledger.runs;
    const chunkOf = (task) => chunks.find(([, chunk]) => chunk.kind.name === task)[1];
    expect(chunkOf('late').due).toBeDefined();
    expect(JSON.stringify(chunkOf('busy').tries)).toContain('5000');
    expect(JSON.stringify(chunkOf('broken').tries)).toContain('It is broken');
    expect(rates).not.toEqual([]);
    expect(outputs).toBeDefined();
  });

  it('ends exactly', async () => {
    const { service, store, poll } = await load(app, readFixture(name));
    poll();
    expect(await service.state('waiting', 60_000)).toMatchObject({
      result: [0, 1, 2, 2, 'It is broken', 'late'],
      tasksRecovered: 1,
    });
    const outputs = [];
    for await (const output of followOutputs(service, 'waiting')) outputs.push(decodeValue(output));
    expect(outputs).toHaveLength(5);
    expect(outputs).toEqual(
      expect.arrayContaining(['é'.repeat(5000), { call: 0n }, { call: 1n }, { call: 2n }, 'late']),
    );
    const id = onEndId((await store.records.get('waiting')).run, 0);
    await expect.poll(async () => (await service.state(id)).result).toEqual(['waiting', 'COMPLETED']);
    expect((await service.state('delayed', 60_000)).result).toBe('unseen');
  });
});
