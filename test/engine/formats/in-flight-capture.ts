import { expect } from 'vitest';
import { engineOn, imageOf } from './image.ts';
import * as app from './in-flight-app.ts';

const { stage } = app;
const until = (read) => expect.poll(read, { interval: 2 });

/** The checkpoint of an image, and the messages that it has not folded. */
export function checkpointOf({ maps, topic }) {
  const entries = new Map(maps['drey:drey:checkpoints:0']);
  const { key, cursor } = JSON.parse(entries.get('head')).checkpoint;
  return { cursor, ...JSON.parse(entries.get(key)), unfolded: topic.slice(cursor).map((text) => JSON.parse(text)) };
}

/** A grid does not tell an entry's time-to-live, so this notes those that caches are given. */
function noteTtls(grid) {
  const ttls = [];
  const { documents } = grid;
  grid.documents = (name) => {
    const map = documents(name);
    const set = map.set.bind(map);
    map.set = (key, value, ttlMs) => (ttlMs && ttls.push([name, key, ttlMs]), set(key, value, ttlMs));
    return map;
  };
  return ttls;
}

/** Brings each algorithm to its place, and returns the image that a crash of every process would leave. */
export async function captureInFlight() {
  const { grid, service, run, poll } = engineOn(app);
  const ttls = noteTtls(grid);
  const reached = (id, place) => until(() => stage.paused.has(`${id}: ${place}`)).toBe(true);
  const resume = (id, place) => reached(id, place).then(() => stage.paused.get(`${id}: ${place}`)());
  const completes = (id, count) => until(async () => (await service.state(id)).tasksCompleted).toBe(count);
  const spendBoth = async (id) => {
    await resume(id, 'spender');
    await reached(id, 'spent');
    await resume(id, 'bystander');
    await completes(id, 2);
  };
  stage.capturing = true;
  const held = [];
  const isHeld = ({ kind, parts }) => kind.name === 'climb' || parts.some((part) => part.attempts?.length);
  poll((batch) => (isHeld(batch) ? new Promise(() => held.push(batch)) : run(batch)));

  await service.start({ id: 'filled', task: 'fill' });
  await service.state('filled', 10_000);
  await service.start({ id: 'cached', task: 'reuse' });

  await service.start({ id: 'carried', task: 'nest', input: 3 });
  await completes('carried', 6);
  await resume('carried', 'bottom');

  await service.start({ id: 'spilled', task: 'wide' });
  for (let n = 0; n < 6; n++) {
    await resume('spilled', `piece ${n}`);
    await completes('spilled', n + 2);
  }

  for (const [id, input] of Object.entries({ parked: 'fatal', retrying: 'passing', straddling: null })) {
    await service.start({ id, task: 'spend', input });
    await spendBoth(id);
    if (input) await resume(id, 'spent');
  }
  await service.state('parked', 10_000);
  await until(() => held.length).toBe(2);

  await service.start({ id: 'unfolded', task: 'spend', input: null });
  await service.start({ id: 'queues', task: 'queues' });
  const claims = ({ ledger }) =>
    ledger.runs.flatMap((run) => run.gates).flatMap(([, gate]) => [...gate.holders, ...gate.waiters]);
  await until(async () => claims(checkpointOf(await imageOf(grid))).length).toBe(7);

  // The next checkpoint is a second away, so the rest is only in the topic.
  await resume('straddling', 'spent');
  await reached('straddling', 'audit');
  await spendBoth('unfolded');
  const image = await imageOf(grid);
  stage.capturing = false;
  return { ...image, ttls };
}
