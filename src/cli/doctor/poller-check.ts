import { sleep } from '../../core/timing.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import type { Head } from '../../engine/store/head.ts';
import type { Shard } from '../../engine/store/shard.ts';
import type { Store } from '../../engine/store/store.ts';
import type { Finding } from './findings.ts';
import type { Structure } from './inventory.ts';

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
