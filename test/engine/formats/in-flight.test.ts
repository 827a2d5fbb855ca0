// Each of these fixtures is what a crash left in a grid, with every kind of state that lasts only while an algorithm runs.
// A released fixture is never rewritten. To add one for a new format: DREY_CAPTURE_FORMAT=1 npx vitest run test/engine/formats
import { describe, expect, it } from 'vitest';
import { FORMAT } from '../../../src/core/protocol/format.ts';
import { captureIfAsked, fixtures, load, readFixture } from './image.ts';
import * as app from './in-flight-app.ts';
import { captureInFlight, checkpointOf } from './in-flight-capture.ts';

const NAMES = /^format-\d+-in-flight\.json$/;
const SPENT = {
  spender: { added: [1, 101, 102], before: 102, ids: [1, 2], owner: 'first', latch: 4 },
  bystander: [1112, 3, { name: 'spender', at: 1n }, 3],
  end: [1112, 4, 'last', 3],
};
/** By algorithm, its result and its number of tasks. */
const ENDS = {
  queues: [{ turns: [1, 2, 3], crowded: [false, false, false, false], locked: false, permits: 2 }, 9],
  carried: [[3n, new Date(3), [2n, new Date(2), [1n, new Date(1), 'bottom']]], 10],
  spilled: [{ values: [0, 1, 2, 3, 4, 5, 6].map(app.pieceOf), context: new Set(['kept']) }, 9],
  cached: [{ values: app.CACHED.map(({ value }) => value), stats: { hits: 3, misses: 2 } }, 1],
  retrying: [SPENT, 4],
  parked: [SPENT, 4],
  straddling: [SPENT, 4],
  unfolded: [SPENT, 4],
};

it('the current format has a fixture of work in flight', async () => {
  await captureIfAsked(`format-${FORMAT}-in-flight.json`, captureInFlight);
  expect(fixtures(NAMES)).toContain(`format-${FORMAT}-in-flight.json`);
});

describe.each(fixtures(NAMES))('%s', (name) => {
  const image = JSON.parse(readFixture(name));
  const { ledger, unfolded } = checkpointOf(image);
  const entriesOf = (map) => new Map(image.maps[`drey:drey:${map}`]);
  const recordOf = (id) => JSON.parse(entriesOf('records').get(id));
  const blobsOf = (id) => entriesOf(`run:${recordOf(id).run}:blobs`);
  const runOf = (id) => ledger.runs.find((run) => run.algorithmId === id);
  const chunkOf = (run, task) => run.chunks.find(([, chunk]) => chunk.kind.name === task)[1];
  const unfoldedOf = (id, type) => unfolded.filter((sent) => sent.run === recordOf(id).run && sent.type === type);

  it('holds a lock and a semaphore, each with holders and waiters', () => {
    const { gates, sessions } = runOf('queues');
    const sizes = gates.map(([gate, { holders, waiters }]) => [gate, [holders.length, waiters.length]]);
    expect(Object.fromEntries(sizes)).toEqual({ 'lock:door': [1, 2], 'semaphore:seats': [2, 2] });
    expect(sessions).toHaveLength(7);
  });

  it('holds a task that carries two joins', () => {
    expect(chunkOf(runOf('carried'), 'climb').lines.match(/\t\^\t\[/g)).toHaveLength(2);
    expect(runOf('carried').joins).toEqual([]);
  });

  it('holds a waiting join with five values in a blob, and one at hand', () => {
    const [[, join]] = runOf('spilled').joins;
    expect(join).toMatchObject({
      waiting: 1,
      pairs: `5\t${JSON.stringify(app.pieceOf(5))}`,
      blobs: [expect.anything()],
    });
    for (let n = 0; n < 5; n++) expect(blobsOf('spilled').get(join.blobs[0])).toContain(JSON.stringify(app.pieceOf(n)));
  });

  it('holds a cache with its counts, and a time-to-live on one of its two entries', () => {
    expect(entriesOf('cache:answers').size).toBe(2);
    expect(image.ttls).toEqual([['drey:drey:cache:answers', expect.any(String), 3_600_000]]);
    expect([...entriesOf('cache-stats:answers').values()].map((text) => JSON.parse(text))).toMatchObject([
      { hits: 1, misses: 2 },
    ]);
  });

  it('holds the receipts of a failed attempt, in a running algorithm and in a failed one', () => {
    expect([recordOf('retrying').status, recordOf('parked').status]).toEqual(['STARTED', 'FAILED']);
    for (const run of [runOf('retrying'), JSON.parse(blobsOf('parked').get('parked.0'))]) {
      const { tries, receipts, replays } = chunkOf(run, 'spender');
      expect(tries[0].slice(0, 2)).toEqual([2, 1]);
      for (const method of ['addAndGet', 'getAndAdd', 'newId', 'getAndSet', 'countDown'])
        expect(JSON.stringify(replays ?? receipts)).toContain(method);
    }
  });

  it('holds calls past the cursor, and commits with witnesses of calls on each side of it', () => {
    const witnessed = [{ witnesses: expect.arrayContaining([expect.anything()]) }];
    expect(unfoldedOf('unfolded', 'calls').flatMap(({ calls }) => calls)).toHaveLength(12);
    expect(unfoldedOf('unfolded', 'commit')).toMatchObject(witnessed);
    expect(unfoldedOf('straddling', 'calls')).toEqual([]);
    expect(unfoldedOf('straddling', 'commit')).toMatchObject(witnessed);
  });

  it('ends exactly', async () => {
    const { service, poll } = await load(app, readFixture(name));
    poll();
    await service.retry('parked');
    for (const [id, [result, tasks]] of Object.entries(ENDS)) {
      const state = await service.state(id, 60_000);
      expect
        .soft(state, id)
        .toMatchObject({ status: 'COMPLETED', errorTasks: [], tasksAdded: tasks, tasksCompleted: tasks });
      expect.soft(state.result, id).toEqual(result);
    }
  });
});
