import { messageOf } from '../../core/errors.ts';
import type { RunRef } from '../../core/protocol/run.ts';
import { settlesWithin, sleep } from '../../core/timing.ts';
import { Candidate, type Lease } from '../../engine/poller/lease.ts';
import { Poller, type PollerSetup } from '../../engine/poller/poller.ts';
import { requestsMax, Roster } from '../../engine/poller/roster.ts';
import type { Shard } from '../../engine/store/shard.ts';
import type { Store } from '../../engine/store/store.ts';
import type { Unsubscribe } from '../../grid/grid.ts';
import { emitBacklog, emitMetrics } from '../../platform/observability/cloudwatch.ts';
import { Journal } from '../../platform/observability/journal.ts';
import { warmConnection, type Connection } from './connection.ts';
import { readDeployment, type Deployment } from './deployment.ts';
import { Functions, type Concurrency, type PollerEvent } from './functions.ts';
import { DEPLOYED, lambdaHandler, type LambdaHandler } from './handler.ts';
import { LambdaInvoker } from './invoker.ts';
import { hasPulse } from './pulse.ts';
import type { Refusals } from './refusals.ts';
import type { TerminatorEvent } from './terminator.ts';

const HAND_OVER_MS_MAX = 30_000;
/** A start that follows closely on the last algorithm finds the poller still up. */
const LINGER_MS = 1000;
const LOOK_MS = 50;
const PRESENCE_MS = 1000;
const METRICS_MS = 10_000;
const TERMINATOR_MS = 60_000;
/** Of the account's concurrency, what each topic's workers leave for the api, the terminator and two pollers. */
const SPARE_INVOCATIONS = 4;
/** A warm poller asks for the concurrency again after this long, since an operator can change it. */
const CONCURRENCY_MS = 5000;
/** After a hand-over nothing has died, so a silent invocation is more likely busy than gone. */
const HAND_OVER_SILENCE_MS = 30_000;

/** Polls one topic until it is idle, or until its time is nearly up and it has woken a successor. */
export function pollerHandler(): LambdaHandler {
  const warm = warmConnection();
  const functions = new Functions();
  let concurrency: Promise<Concurrency> | undefined;
  let askedAt = 0;

  return lambdaHandler(async (event, context) => {
    const timeoutMs = context.getRemainingTimeInMillis();
    const marginMs = Math.min(HAND_OVER_MS_MAX, timeoutMs / 4);
    if (!concurrency || Date.now() - askedAt > CONCURRENCY_MS) {
      concurrency = functions.concurrency(readDeployment().functions.worker);
      askedAt = Date.now();
    }
    const connection = await warm.get();
    const { store, deployment } = connection;
    const { clock, log } = store.environment;
    const shard = store.shard((event as PollerEvent | null)?.shard ?? 0);
    const handOverAt = clock.now() + context.getRemainingTimeInMillis() - marginMs;
    const size = workersOf(deployment, await concurrency);
    const requests = Math.min(size, requestsMax());
    const invoker = new LambdaInvoker(functions, deployment.functions.worker, requests, clock, log);
    const roster = new Roster(store, invoker, size, hasPulse(deployment));
    const candidate = new Candidate(shard, store.environment);

    try {
      for (let lease = await candidate.acquire(); lease; lease = await candidate.acquire()) {
        const poller = await serve(
          connection,
          setupOf(connection, functions, roster),
          invoker.refusals,
          shard,
          lease,
          handOverAt,
        );
        candidate.termMin = poller.ledger.term;
        // After the release: a starter that saw the lease still held has written its record by now.
        if (!(await store.needsPoller(shard, await shard.head()))) return { outcome: 'idle' };
        if (clock.now() < handOverAt) continue;
        const woken = functions.wakePoller(deployment, shard.index, clock);
        // Only this process hears how its invocations end, so it listens for as long as it may.
        const heard = Promise.allSettled([woken, poller.drained()]);
        await settlesWithin(clock, context.getRemainingTimeInMillis() - marginMs / 3, heard);
        // If this throws, Lambda runs the event again, and that makes a successor too.
        await woken;
        return { outcome: 'handed over' };
      }
      return { outcome: 'not needed' };
    } finally {
      invoker.abandon();
    }
  });
}

/** How many workers each topic may have at once. */
export function workersOf({ workers, settings }: Deployment, { reserved, unreserved }: Concurrency): number {
  const { count } = settings.topic;
  // A reservation of 0 is a pause. It sets no size, so that work resumes in full when it is lifted.
  const share = reserved ? Math.floor(reserved / count) : Math.floor(unreserved / count) - SPARE_INVOCATIONS;
  return Math.max(1, Math.min(workers, share));
}

type Setup = PollerSetup & { invoker: Roster };

function setupOf({ store, deployment }: Connection, functions: Functions, invoker: Roster): Setup {
  return {
    store,
    invoker,
    inFlightMax: invoker.size,
    handOverSilenceMs: HAND_OVER_SILENCE_MS,
    async terminate(shard, runs) {
      const event: TerminatorEvent = { shard, runs };
      const { failed, payload } = await functions.invoke(
        deployment.functions.terminator,
        event,
        AbortSignal.timeout(TERMINATOR_MS),
      );
      if (failed) throw new Error(messageOf(payload));
      return payload as RunRef[];
    },
  };
}

/** Runs a poller until it is idle, loses its lease or runs out of time, and stops it. */
async function serve(
  { store, deployment }: Connection,
  setup: Setup,
  refusals: Refusals,
  shard: Shard,
  lease: Lease,
  handOverAt: number,
): Promise<Poller> {
  const { clock } = store.environment;
  const journal = new Journal(store.environment.log);
  const emitCounts = (): void => {
    const counts = journal.take();
    emitMetrics(deployment.functions.poller, {
      TasksCompleted: counts.tasksCompleted,
      AttemptsFailed: counts.attemptsFailed,
    });
  };
  const id = `${deployment.functions.worker}:${shard.index}`;
  const { invoker } = setup;
  let tasksCompleted = 0;
  const onMessage: PollerSetup['onMessage'] = (message, run) => {
    journal.onMessage(message, run);
    if (message.type === 'commit') for (const { from, to } of message.done) tasksCompleted += to - from;
  };
  const retirement = await followDeploys(store, invoker);
  if (lease.handedOver) refusals.since ??= (await store.hosts.get(id).catch(() => undefined))?.refusedSince;
  const poller = await Poller.start({ ...setup, onMessage }, shard, lease);
  const deposed = new AbortController();
  void poller.ended.then(() => deposed.abort());
  const announce = (ttlMs?: number): Promise<void> => {
    const { size: totalCores, working: workingCores } = invoker;
    const presence = { id, totalCores, workingCores, tasksCompleted, refusedSince: refusals.since };
    return store.hosts.announce(presence, ttlMs).catch(() => {});
  };

  let busyAt = clock.now();
  let announcedAt = -Infinity;
  let measuredAt = -Infinity;
  while (!deposed.signal.aborted && clock.now() < Math.min(handOverAt, busyAt + LINGER_MS)) {
    if (clock.now() - announcedAt >= PRESENCE_MS) {
      announcedAt = clock.now();
      void announce();
      void retirement.look();
    }
    if (clock.now() - measuredAt >= METRICS_MS) {
      measuredAt = clock.now();
      emitCounts();
      void emitBacklog(deployment.functions.poller, store);
    }
    await sleep(clock, LOOK_MS, deposed.signal);
    if (poller.isIdle) refusals.clear();
    else busyAt = clock.now();
  }
  // An idle service's last announcement is kept for the retention period, so that its figures can still be read.
  await Promise.all([poller.stop(), announce(invoker.working === 0 ? deployment.settings.retentionMs : undefined)]);
  invoker.close();
  void retirement.stop();
  emitCounts();
  return poller;
}

/** Retires the workers when a deploy ends, since they run the old code. An event can be lost, so call `look` now and again. */
async function followDeploys({ notes }: Store, roster: Roster): Promise<{ look(): Promise<void>; stop: Unsubscribe }> {
  const note = (mark: string | null): void => {
    if (mark !== known) roster.retire();
    known = mark;
  };
  let known = await notes.get(DEPLOYED);
  const stop = await notes.listen(DEPLOYED, ({ value }) => note(value));
  return { look: () => notes.get(DEPLOYED).then(note, () => {}), stop };
}
