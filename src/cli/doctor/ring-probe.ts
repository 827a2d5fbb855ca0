import type { Client } from 'hazelcast-client';
import type { Environment } from '../../core/environment.ts';
import type { Grid } from '../../grid/grid.ts';
import type { RingFacts } from './findings.ts';
import { answerOf, RING_PREFIX } from './inventory.ts';

const APPENDS = 15;

/** Measures a twin of a topic's ring, and removes it. The topic itself is not touched. */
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
    const hasTimeToLive = (await answerOf(room, clock)).toNumber() < capacity;
    return { topic, capacity, hasTimeToLive, readsBack, latencyMs: timesMs.sort((a, b) => a - b)[APPENDS >> 1]! };
  } finally {
    await grid.destroy('topic', twin);
  }
}

/**
 * A member ignores what follows "@" when it looks up a ring's settings, so the twin has the topic's. It places the ring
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
