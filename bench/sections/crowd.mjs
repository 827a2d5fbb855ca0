import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Roster } from '../../dist/engine/poller/roster.js';
import { StandingPoller } from '../../dist/engine/poller/standing-poller.js';
import { GridService } from '../../dist/engine/service/grid-service.js';
import { validatorOf } from '../../dist/engine/service/start-validator.js';
import { closeRuns } from '../../dist/engine/terminator/terminator.js';
import { LAMBDA_PACE } from '../../dist/hosts/lambda/pace.js';
import { startMembers } from '../../dist/platform/member/members.js';
import { sizingFor } from '../../dist/platform/member/sizing.js';
import { Catalog } from '../../dist/tasks/catalog.js';
import { openStore } from '../engines/drey.mjs';

const [WORKERS, PROCESSES, TASKS] = [2000, 4, 100_000];
const TOPIC = 'crowd';

/** Linux counts in hundredths of a second. */
function cpuMsOf(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
  return 10 * (Number(fields[11]) + Number(fields[12]));
}

/** Stands for Lambda: it hands a batch to a stub that is free, and replies when that leaves. */
async function startStubs(address) {
  const args = [address, TOPIC, String(WORKERS / PROCESSES)];
  const children = Array.from({ length: PROCESSES }, () =>
    fork(new URL('../engines/stubs.mjs', import.meta.url), args),
  );
  await Promise.all(children.map((child) => once(child, 'message')));
  const places = children.flatMap((child) => Array.from({ length: WORKERS / PROCESSES }, () => child));
  const replies = new Map();
  for (const child of children) {
    child.on('message', ({ invocation, last }) => {
      places.push(child);
      replies.get(invocation)({ type: 'returned', last });
      replies.delete(invocation);
    });
  }
  return {
    pace: LAMBDA_PACE,
    free: () => places.length,
    onFree: () => () => {},
    launch: (batch, _drop, onSent) =>
      new Promise((resolve) => (replies.set(batch.invocation, resolve), places.pop().send(batch, onSent))),
    close: () => children.forEach((child) => child.disconnect()),
  };
}

/** One join over tasks of 1 s, on 2,000 stub workers that stay. It measures the middle half of the work. */
export async function crowd({ tasks }) {
  const members = await startMembers({ port: 0, workers: WORKERS, heapMb: sizingFor(WORKERS).heapMb });
  const [address] = members.addresses;
  const [store, stubs] = [await openStore(address, TOPIC), await startStubs(address)];
  const roster = new Roster(store, stubs, WORKERS);
  let [batches, lost, mostBusy] = [0, 0, 0];
  const onMessage = ({ type, last }) => {
    if (type === 'commit' && last) batches++;
    if (type === 'ended') lost++;
    mostBusy = Math.max(mostBusy, roster.working);
  };
  const terminate = (...args) => closeRuns(store, ...args);
  const poller = new StandingPoller({ store, invoker: roster, terminate, onMessage }, store.shard(0));
  const service = new GridService({ store, validator: validatorOf(new Catalog(tasks, 'The app')), close() {} });
  const { id } = (await service.start({ task: 'seconds', input: TASKS })).state;
  const sampleAt = async (share) => {
    while ((await service.state(id)).tasksCompleted < share * TASKS) await sleep(100);
    return [batches, performance.now(), cpuMsOf(process.pid), cpuMsOf(members.pids[0])];
  };
  const before = await sampleAt(0.25);
  const [count, ms, pollerMs, memberMs] = (await sampleAt(0.75)).map((figure, i) => figure - before[i]);
  const { result, tasksCompleted } = await service.state(id, 600_000);
  assert.deepEqual([result, tasksCompleted], [(TASKS * (TASKS - 1)) / 2, TASKS + 2]);
  while (await store.needsPoller(store.shard(0), undefined)) await sleep(100);
  await poller.stop();
  stubs.close();
  await store.grid.close();
  await members.stop();
  const busy = (TASKS / 2 / ms) * 1000;
  return {
    figures: { busy, lost, batchesPerS: (1000 * count) / ms, pollerMs: pollerMs / count, memberMs: memberMs / count },
    checks: [{ name: 'workers with a batch at once', value: mostBusy, min: WORKERS }],
  };
}
