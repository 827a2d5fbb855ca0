import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { prepareSplit, splitCluster } from './partition.mjs';
import { until } from './until.mjs';

/** Longer than every timeout that the freeze should trip, so that the sleeper wakes to find itself replaced. */
const FREEZE_MS = 12_000;

async function freeze({ untilMoving }, signal) {
  signal('SIGSTOP');
  await sleep(FREEZE_MS);
  // The rest must recover without it.
  await untilMoving().finally(() => signal('SIGCONT'));
}

/**
 * Each `strike` begins its fault at once, and resolves when it has lifted what it will lift. `holder` is the
 * worker with the lease, `peer` the other, and `owner` the address of the member with the ring. `fails` is what an algorithm
 * may fail with.
 */
export const FAULTS = {
  'kill-pool': { strike: ({ holder }) => holder.signalPool('SIGKILL') },
  'freeze-pool': { strike: ({ holder }) => holder.signalPool('SIGSTOP') },
  'kill-worker': { kills: 'peer', strike: ({ peer }) => peer.signal('SIGKILL') },
  'freeze-worker': { strike: (stage) => freeze(stage, stage.peer.signal) },
  'kill-holder': { kills: 'holder', deposes: true, strike: ({ holder }) => holder.signal('SIGKILL') },
  'freeze-holder': { deposes: true, strike: (stage) => freeze(stage, stage.holder.signal) },
  'kill-owner': { strike: ({ cluster, owner }) => cluster.kill([owner]) },
  'freeze-owner': { strike: (stage) => freeze(stage, (name) => stage.cluster.signal(stage.owner, name)) },
  cut: { isProxied: true, strike: ({ proxy }) => assert.ok(proxy.cut() > 0, 'The proxy had no connection to cut.') },
  swallow: {
    isProxied: true,
    async strike({ proxy }) {
      proxy.swallowAfter(() => true);
      await until('a reply to swallow', () => proxy.swallowedBytes > 0);
      await sleep(1000);
      proxy.swallowAfter(() => false);
    },
  },
  partition: { prepare: prepareSplit, strike: splitCluster },
  storage: {
    fails: /^FAILED: .*The storage .* cannot be used/,
    async strike({ storage }) {
      storage.refuse();
      await sleep(3000);
      storage.mend();
    },
  },
  restart: {
    fails: /^FAILED: .*Hazelcast lost/,
    async strike({ cluster }) {
      await cluster.kill();
      await cluster.mend();
    },
  },
};
