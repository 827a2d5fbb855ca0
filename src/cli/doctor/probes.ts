import type { Client } from 'hazelcast-client';
import type { Environment } from '../../core/environment.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { sleep } from '../../core/timing.ts';
import type { Head } from '../../engine/store/head.ts';
import type { Shard } from '../../engine/store/shard.ts';
import type { Store } from '../../engine/store/store.ts';
import type { Grid } from '../../grid/grid.ts';
import { judgeStorages, type Finding, type RingFacts } from './findings.ts';
import { withGridDeadline, RING_PREFIX, type Structure } from './inventory.ts';

const APPENDS = 15;

/** Measures a temporary ring that has the topic's settings, and removes it. The topic itself is not touched. */
export async function probeRing(grid: Grid, topic: string, environment: Environment): Promise<RingFacts> {
  const { clock } = environment;
  const client = grid.client as Client;
  const twin = twinOf(topic, environment.newId(), client);
  const ring = grid.topic(twin);
  try {
    const capacity = await ring.capacity();
    const timesMs: number[] = [];
    let readsBack = true;
    for (let i = 0; i < APPENDS; i++) {
      const [text, startMs] = [environment.newId(), clock.now()];
      const sequence = await ring.append([text]);
      timesMs.push(clock.now() - startMs);
      readsBack &&= (await ring.read(sequence, 0, 1)).items[0] === text;
    }
    // Only a ring with a time-to-live counts its items against the room that remains.
    const room = client.getRingbuffer(RING_PREFIX + twin).then((bare) => bare.remainingCapacity());
    const hasTimeToLive = (await withGridDeadline(room, clock)).toNumber() < capacity;
    return { topic, capacity, hasTimeToLive, readsBack, latencyMs: timesMs.sort((a, b) => a - b)[APPENDS >> 1]! };
  } finally {
    await grid.destroy('topic', twin);
  }
}

/**
 * A member ignores what follows "@" when it looks up a ring's settings, so the probe has the topic's. It places the ring
 * by that suffix, and the client by the whole name: unless the two agree, a destroy misses the items.
 */
function twinOf(topic: string, id: string, client: Client): string {
  const partitions = client.getPartitionService();
  for (let n = 0; ; n++) {
    const suffix = `doctor-${id}-${n}`;
    const twin = `${topic}@${suffix}`;
    if (partitions.getPartitionId(RING_PREFIX + twin) === partitions.getPartitionId(suffix)) return twin;
  }
}

/** Long enough for a successor to take the lease of a poller that has just died. */
const WATCH_MS = THRESHOLDS.leaseMs + 2000;
const LOOK_MS = 200;

/** Looks for a renewal of the lease, which unlike its expiry does not depend on two machines' clocks. */
export async function checkPoller(
  store: Store,
  shard: Shard,
  topic: string,
  held: Structure[],
  stop: AbortSignal,
): Promise<Finding> {
  const { clock } = store.environment;
  const has = (map: string): boolean => held.some(({ name }) => name === `${store.prefix}:${map}:${shard.index}`);
  const readHead = async (): Promise<Head | undefined> => (has('checkpoints') ? shard.head() : undefined);
  const ok = (message: string): Finding => ({ check: 'poller', status: 'ok', message });
  const first = await readHead();
  for (const deadline = clock.now() + WATCH_MS; ; await sleep(clock, LOOK_MS, stop)) {
    stop.throwIfAborted();
    const count = has('active') ? (await store.unclosed(shard)).length : 0;
    if (count === 0) return ok(`"${topic}" has no work, and needs no poller.`);
    const work = `"${topic}" has ${count} unfinished ${count === 1 ? 'algorithm' : 'algorithms'}`;
    const head = await readHead();
    if (head?.holder && (head.term !== first?.term || head.serial !== first.serial)) {
      return ok(`${work}, and a poller is at work.`);
    }
    if (clock.now() < deadline) continue;
    const advice = 'Start "drey worker APP", or read the log of the deployed poller. "drey stop --all" drops the work.';
    return { check: 'poller', status: 'problem', message: `${work}, and no poller.`, advice };
  }
}

/** Tries the configured storage, and compares it with that of the workers which are up. */
export async function checkStorage(store: Store, held: Structure[]): Promise<Finding[]> {
  const { storage } = store.settings;
  if (storage !== undefined) await store.storages.check(storage);
  const hosts = held.some(({ name }) => name === `${store.prefix}:hosts`) ? await store.hosts.all() : [];
  const theirs = hosts.filter(({ pool }) => pool).map((host) => host.storage);
  return [judgeStorages(storage === undefined ? theirs : [storage, ...theirs])];
}
