import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { AlgorithmManager, type ManagerOptions } from 'drey';
import { expect, onTestFinished } from 'vitest';
import { connectHazelcast } from '../../../src/grid/hazelcast/hazelcast-grid.ts';
import { memberAddress, uniqueName } from '../../support/member.ts';

export const app = new URL('../../fixtures/apps/control-tasks.ts', import.meta.url);

/** A manager with a topic of its own, on the member unless `hazelcast` says otherwise, and a folder for its tasks. */
export async function openStage(options: ManagerOptions = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'drey-control-'));
  const topic = { name: uniqueName('control'), ...options.topic };
  const manager = await AlgorithmManager.create({ app, hazelcast: memberAddress(), workers: 2, ...options, topic });
  onTestFinished(async () => {
    await manager.close();
    rmSync(folder, { recursive: true });
  });
  const path = join(folder, 'log');
  const log = () => (existsSync(path) ? readFileSync(path, 'utf8').split('\n').slice(0, -1) : []);
  return {
    manager,
    folder,
    topic: topic.name,
    log,
    touch: (name: string) => writeFileSync(join(folder, name), ''),
    holding: (count = 1) => expect.poll(() => log().filter((line) => line === 'holding').length).toBe(count),
  };
}

/** Asks the member itself what it holds under a topic: algorithms' own structures, and the shared ones with entries. */
export async function inspect(topic: string) {
  const config = { network: { clusterMembers: [memberAddress()] } };
  const grid = await connectHazelcast({ config, connectTimeoutMs: 30_000 });
  onTestFinished(() => grid.close());
  const client = grid.client as import('hazelcast-client').Client;
  const prefix = `drey:${topic}:`;
  return async () => {
    const names = (await client.getDistributedObjects()).map((object) => object.getName());
    const held: Record<string, number> = {};
    for (const name of names.filter((name) => name.startsWith(prefix))) {
      const short = name.slice(prefix.length);
      const structure = short === 'registry' ? grid.multiMap(name) : grid.map(name);
      // Reading a structure would bring it back if it has just been destroyed.
      const size = short.startsWith('run:') ? 1 : (await structure.keys()).length;
      if (size > 0) held[short] = size;
    }
    return held;
  };
}
