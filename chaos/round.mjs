import assert from 'node:assert/strict';
import { AlgorithmManager } from '../dist/index.js';
import { HEAD_KEY, isHeld, parseHead } from '../dist/engine/store/head.js';
import { ringOwner } from './cluster.mjs';
import { hostOf, startLambda } from './lambda.mjs';
import { startProxy } from './proxy.mjs';
import { measureRecovery, untilMoving } from './recovery.mjs';
import { openStorage } from './storage.mjs';
import { until } from './until.mjs';
import { APP, startWorker } from './worker.mjs';
import { assertExact, assertExactOnRetry, progressOf, startWorkload } from './workload.mjs';

const TOPIC = 'drey';

/** Runs the workload on two new workers, or on Lambda's functions, strikes at some point of it, and checks the answers. Returns what it measured. */
export async function runRound(cluster, fault, isLambda) {
  const deferred = [];
  try {
    return await play(cluster, fault, isLambda, (step) => deferred.unshift(step));
  } finally {
    for (const step of deferred) await step();
  }
}

async function play(cluster, fault, isLambda, defer) {
  const stage = await setStage(cluster, fault, isLambda, defer);
  const { manager, ring, leaseHolder } = stage;
  stage.prepared = await fault.prepare?.(stage, defer);
  const jobs = await startWorkload(manager);
  defer(() => manager.terminateAlgorithms().catch(() => {}));
  stage.untilMoving = () => untilMoving(jobs);
  const mark = 0.02 + 0.88 * Math.random();
  const struckAtShares = await until(
    'the point of the fault',
    async () => {
      const shares = await progressOf(jobs);
      return shares.reduce((sum, share) => sum + share) / shares.length > mark && shares;
    },
    120_000,
  );
  // A function takes the lease only once there is work.
  stage.lease ??= await leaseHolder();
  assert.equal(await leaseHolder(), stage.lease, 'The lease moved before the fault.');

  const from = await ring.tail();
  const striking = Promise.resolve(fault.strike(stage));
  const struckAt = Date.now();
  const [recovery, strike] = await Promise.allSettled([measureRecovery(jobs, struckAt, ring, from), striking]);
  for (const { reason } of [strike, recovery]) assert.ifError(reason);
  const failed = await Promise.all(
    jobs.map((job) => (fault.fails ? assertExactOnRetry(job, fault.fails) : assertExact(job))),
  );
  assert.ok(!fault.fails || failed.includes(true), 'The fault failed no algorithm.');
  if (fault.deposes) assert.notEqual(await leaseHolder(), stage.lease, 'The lease did not move.');

  const survivors = ['holder', 'peer'].filter((name) => name !== fault.kills).map((name) => stage[name]);
  if (!isLambda) await until('the surviving workers to be back', () => areListed(manager, survivors), 30_000);
  const endings = await Promise.all(jobs.map(({ ending }) => ending));
  assert.ok(
    endings.some(({ at }) => at > struckAt),
    'All had ended before the fault.',
  );
  return {
    outcome: fault.fails ? 'exact after a retry' : 'exact',
    struckAtPercent: struckAtShares.map((share) => Math.round(100 * share)),
    ...recovery.value,
    endedAfterMs: Math.max(...endings.map(({ at }) => at)) - struckAt,
  };
}

async function setStage(cluster, fault, isLambda, defer) {
  const grid = await cluster.connect();
  defer(() => grid.close());
  const direct = { clusterMembers: cluster.addresses };
  const storage = openStorage(cluster.folder);
  const manager = await AlgorithmManager.create({ hazelcast: { network: direct }, storage: storage.path });
  defer(() => manager.close());
  const proxy = await startProxy(cluster.addresses[0]);
  defer(() => proxy.close());
  const network = fault.isProxied ? { clusterMembers: [proxy.address], smartRouting: false } : direct;

  async function leaseHolder() {
    const head = parseHead(await grid.map(`drey:${TOPIC}:checkpoints:0`).get(HEAD_KEY));
    return isHeld(head, Date.now()) ? head.holder : undefined;
  }

  const stage = {
    cluster,
    manager,
    ring: grid.topic(TOPIC),
    proxy,
    storage,
    leaseHolder,
    // The first call makes the members share out their partitions.
    owner: await until('the partition table', () => leaseHolder().then(() => ringOwner(grid, TOPIC))),
  };
  if (isLambda) {
    const lambda = await startLambda({ folder: cluster.folder, app: APP, network, storage: storage.path });
    defer(() => lambda.stop());
    return { ...stage, holder: hostOf(lambda, true), peer: hostOf(lambda, false) };
  }

  // A lease does not name its process, so the first worker takes it while it is alone.
  const earlier = await leaseHolder();
  const holder = await startWorker(cluster, 'holder', network, storage.path);
  defer(() => holder.stop());
  const lease = await until('the lease', () => leaseHolder().then((name) => name !== earlier && name));
  const peer = await startWorker(cluster, 'peer', network, storage.path);
  defer(() => peer.stop());
  return { ...stage, holder, peer, lease };
}

async function areListed(manager, workers) {
  const listed = await manager.getWorkers();
  return workers.every((worker) => worker.isAlive() && listed.some(worker.isListedAs));
}
