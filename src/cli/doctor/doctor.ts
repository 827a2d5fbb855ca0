import type { Client } from 'hazelcast-client';
import { concealed, type Config } from '../../platform/config/config.ts';
import { isDreyError, messageOf } from '../../core/errors.ts';
import type { Grid } from '../../grid/grid.ts';
import { connectHazelcast } from '../../grid/hazelcast/hazelcast-grid.ts';
import { createEnvironment } from '../../platform/host/environment.ts';
import type { Shard } from '../../engine/store/shard.ts';
import { Store } from '../../engine/store/store.ts';
import { type Finding, judgeHeap, judgeMembers, judgeRing, judgeWorkers, type MemberFacts } from './findings.ts';
import { listStructures } from './inventory.ts';
import { checkPoller, checkStorage, probeRing } from './probes.ts';

/** Checks the configured cluster, or else the client's default one. It writes only to rings of its own. */
export async function examine(config: Config, stop: AbortSignal): Promise<Finding[]> {
  const environment = createEnvironment();
  const failed =
    (check: Finding['check']) =>
    (error: unknown): Finding[] => {
      if (!isDreyError(error) || error.code === 'INVALID_CONFIG') throw concealed(error, config);
      return [{ check, status: 'problem', message: messageOf(concealed(error, config)) }];
    };
  let grid: Grid | undefined;
  try {
    grid = await connectHazelcast({ config: config.hazelcast ?? config.given.hazelcast, log: environment.log });
    const held = await listStructures(grid, environment.clock);
    const store = new Store(grid, config.settings, environment);
    const { name } = config.settings.topic;
    const topicOf = ({ index }: Shard): string => (index === 0 ? name : `${name}:${index}`);
    const printed = config.replaced.includes(name) ? 'TOPIC' : name;
    const labelOf = (shard: Shard): string => printed + topicOf(shard).slice(name.length);

    const findings: Finding[] = [{ check: 'reach', status: 'ok', message: 'The cluster answers.' }];
    const members = (grid.client as Client).getCluster().getMembers() as unknown as MemberFacts[];
    findings.push(...judgeMembers(members));
    findings.push(
      judgeHeap(await store.budget.totalBytes()),
      ...(await checkStorage(store, held).catch(failed('storage'))),
    );
    let capacity = Infinity;
    for (const shard of store.shards()) {
      stop.throwIfAborted();
      const probe = probeRing(grid, topicOf(shard), environment);
      const judged = await probe.then((facts) => {
        capacity = Math.min(capacity, facts.capacity);
        return judgeRing({ ...facts, topic: labelOf(shard) });
      }, failed('write'));
      findings.push(...judged);
      // On a cluster that refuses writes, each further probe would wait out its deadline.
      if (judged.some(({ check, status }) => check === 'write' && status === 'problem')) break;
    }
    const { workers } = config.given;
    if (workers !== undefined) findings.push(judgeWorkers(workers, store.shards().length, capacity, members));
    const pollers = store.shards().map((shard) => checkPoller(store, shard, labelOf(shard), held, stop));
    return [...findings, ...(await Promise.all(pollers).catch(failed('poller')))];
  } catch (error) {
    return failed('reach')(error);
  } finally {
    await grid?.close();
  }
}
