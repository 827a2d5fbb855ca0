import { createHash, randomUUID } from 'node:crypto';
import type { GridMap } from '../grid.ts';
import type { OpenClient } from './internals.ts';

export const CANARY_MAP = 'drey:canaries';

/**
 * Implements `Grid.integrity`. A cluster loses data a partition at a time and tells no client. So each partition holds
 * one random value, a canary. A lost canary is replaced by a new one, which changes the digest of them all.
 */
export function createIntegrityCheck(client: OpenClient, map: GridMap): () => Promise<string> {
  let keys: string[] | undefined;
  let running: Promise<string> | undefined;
  let next: Promise<string> | undefined;

  async function writeCanary(key: string): Promise<string> {
    const value = randomUUID();
    return (await map.putIfAbsent(key, value)) ?? value;
  }

  async function digest(): Promise<string> {
    // One request, where getAll would send one for each partition.
    const found = new Map(await map.entries());
    keys ??= keyForEachPartition(client);
    const values = await Promise.all(keys.map(async (key) => found.get(key) ?? writeCanary(key)));
    return createHash('sha256').update(values.join()).digest('base64url').slice(0, 22);
  }

  function start(): Promise<string> {
    next = undefined;
    running = digest().finally(() => (running = undefined));
    return running;
  }

  // A check under way may have read its canaries before a loss that the new caller must see.
  return () => next ?? (running === undefined ? start() : (next = running.then(start, start)));
}

function keyForEachPartition(client: OpenClient): string[] {
  const keys = new Map<number, string>();
  for (let n = 0; keys.size < client.partitionService.getPartitionCount(); n++) {
    const partition = client.getPartitionService().getPartitionId(String(n));
    if (!keys.has(partition)) keys.set(partition, String(n));
  }
  return [...keys.values()];
}
