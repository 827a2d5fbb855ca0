import { setMaxListeners } from 'node:events';
import { DreyError } from '../../core/errors.ts';
import { laterOf } from '../../core/protocol/outputs.ts';
import type { AlgorithmState, WorkerStats } from '../../core/protocol/state.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { inParallel, retryOutage, sleep } from '../../core/timing.ts';
import { isHeld } from '../store/head.ts';
import { keyOf, type AlgorithmRecord } from '../store/records.ts';
import { ownerOf } from '../store/run-data.ts';
import type { Store } from '../store/store.ts';
import { cleanUpUnattended } from './clean-up.ts';
import { detailsOf } from './details.ts';
import { readOutputs } from './outputs.ts';
import { findRecord } from './restore.ts';
import { discard, retry } from './retry.ts';
import type {
  AlgorithmDetails,
  AlgorithmPage,
  OutputPage,
  PageRequest,
  Service,
  StartRequest,
  TaskSummary,
} from './service.ts';
import type { StartValidator } from './start-validator.ts';
import { checkId, notifyPoller, recordStart } from './start.ts';
import { listStates, statesOf } from './states.ts';

export interface GridServiceSetup {
  store: Store;
  validator: StartValidator;
  /** Starts a poller for a topic that has none. */
  wake?: (shard: number) => Promise<void>;
  close(): Promise<void>;
}

/** The service, for a process that can reach the grid. */
export class GridService implements Service {
  private readonly store: Store;
  private readonly setup: GridServiceSetup;
  private checked = { at: -Infinity, integrity: '' };
  private readonly controller = new AbortController();
  private closed: Promise<void> | undefined;

  constructor(setup: GridServiceSetup) {
    this.setup = setup;
    this.store = setup.store;
    setMaxListeners(0, this.controller.signal);
  }

  async start(request: StartRequest): Promise<{ state: AlgorithmState; created: boolean }> {
    this.controller.signal.throwIfAborted();
    const { record, created } = await recordStart(this.store, this.setup.validator, request);
    // For a repeat too: the first caller may have died before it got this far.
    if (record.status === 'STARTED') await this.notify(record);
    return { state: await this.stateOf(record), created };
  }

  async state(id: string, waitMs: number = 0): Promise<AlgorithmState> {
    let record = await this.record(id);
    if (record.status === 'STARTED' && waitMs > 0) record = await this.awaitEnd(id, waitMs);
    await this.rescue(record);
    return this.stateOf(record);
  }

  async details(id: string): Promise<AlgorithmDetails> {
    return detailsOf(this.store, await this.record(id));
  }

  async outputs(id: string, cursor?: string, waitMs: number = 0): Promise<OutputPage> {
    const { clock } = this.store.environment;
    for (let pauseMs = 10, deadline = clock.now() + waitMs; ; pauseMs = Math.min(2 * pauseMs, 2 * THRESHOLDS.tickMs)) {
      const record = await this.record(id);
      const page = await readOutputs(this.store, record, cursor);
      if (page.outputs.length > 0 || page.next === null) return page;
      if (clock.now() >= deadline) return this.rescue(record).then(() => page);
      await sleep(clock, Math.min(pauseMs, deadline - clock.now()), this.controller.signal);
    }
  }

  list(page: PageRequest = {}): Promise<AlgorithmPage> {
    return listStates(this.store, page);
  }

  async terminate(id: string): Promise<AlgorithmState> {
    const record = await this.stop(await this.record(id));
    if (record.status === 'TERMINATED')
      await this.awaitCleanUp(record, this.store.environment.clock.now() + THRESHOLDS.cleanUpWaitMs);
    return this.stateOf((await this.store.records.get(id)) ?? record);
  }

  async terminateAll(): Promise<AlgorithmState[]> {
    const unclosed = (await Promise.all(this.store.shards().map((shard) => this.store.unclosed(shard)))).flat();
    const stopped: AlgorithmRecord[] = [];
    await inParallel(
      unclosed.filter((record) => record.status === 'STARTED'),
      32,
      async (record) => {
        const ended = await this.stop(record);
        if (ended.status === 'TERMINATED') stopped.push(ended);
      },
    );
    const deadline = this.store.environment.clock.now() + THRESHOLDS.cleanUpWaitMs;
    await inParallel(stopped, 32, (record) => this.awaitCleanUp(record, deadline));
    const latest = await this.store.records.getAll(stopped.map(({ id }) => id));
    return statesOf(
      this.store,
      stopped.map((record) => latest.get(record.id) ?? record),
    );
  }

  async retry(id: string): Promise<AlgorithmState> {
    const record = await retry(this.store, this.setup.validator, await this.record(id));
    if (!record) throw notFound(id);
    await this.notify(record);
    return this.stateOf(record);
  }

  async discard(id: string): Promise<AlgorithmState> {
    const record = await discard(this.store, await this.record(id));
    return (await statesOf(this.store, [record], true))[0]!;
  }

  async link(id: string, reply: string): Promise<string | undefined> {
    return this.store.blobs.link(ownerOf(await this.record(id)), reply);
  }

  async workers(): Promise<WorkerStats[]> {
    const hosts = await this.store.hosts.all();
    return hosts.map(({ id, totalCores, workingCores, tasksCompleted }) => ({
      id,
      totalCores,
      workingCores,
      tasksCompleted,
    }));
  }

  tasks(): Promise<TaskSummary[]> {
    return this.setup.validator.tasks();
  }

  async health(): Promise<void> {
    const { storage } = this.store.settings;
    await this.store.shard(0).head();
    if (storage !== undefined) await this.store.storages.check(storage);
  }

  close(): Promise<void> {
    this.controller.abort(new DreyError('INVALID_ARGUMENT', 'The manager has been closed.'));
    return (this.closed ??= this.setup.close());
  }

  private async record(id: string): Promise<AlgorithmRecord> {
    this.controller.signal.throwIfAborted();
    const record = await findRecord(this.store, checkId(id));
    if (!record) throw notFound(id);
    return record;
  }

  private async stateOf(record: AlgorithmRecord): Promise<AlgorithmState> {
    return (await statesOf(this.store, [record]))[0]!;
  }

  private async awaitEnd(id: string, waitMs: number): Promise<AlgorithmRecord> {
    const { clock } = this.store.environment;
    const { signal } = this.controller;
    const deadline = clock.now() + waitMs;
    let change = new AbortController();
    const wake = (): void => change.abort();
    const unsubscribe = await this.store.records.onChange(id, wake);
    signal.addEventListener('abort', wake);
    try {
      for (;;) {
        change = new AbortController();
        const record = await this.record(id);
        if (record.status !== 'STARTED' || clock.now() >= deadline) return record;
        await sleep(clock, Math.min(THRESHOLDS.recheckMs, deadline - clock.now()), change.signal);
      }
    } finally {
      signal.removeEventListener('abort', wake);
      unsubscribe().catch(() => {});
    }
  }

  /** A record whose index entry the grid has lost is known only to those who ask for it, until a sweep that may never come. */
  private async rescue(record: AlgorithmRecord): Promise<void> {
    const now = this.store.environment.clock.date();
    if (record.status !== 'STARTED' || now - record.startedAt < THRESHOLDS.unseenMs) return;
    if (now - this.checked.at >= THRESHOLDS.unseenMs)
      this.checked = { at: now, integrity: await this.store.grid.integrity() };
    if (this.checked.integrity !== record.integrity) await this.store.activate(record);
  }

  /** The record is the decision, so a termination holds even while no poller runs. */
  private async stop(running: AlgorithmRecord): Promise<AlgorithmRecord> {
    if (running.status !== 'STARTED') return running;
    const { clock } = this.store.environment;
    const [progress] = await this.store.progress.read([running]);
    const { added, completed, work, recovered } = progress ?? running;
    const ending = {
      status: 'TERMINATED',
      endedAt: Math.round(clock.date()),
      added,
      completed,
      work,
      recovered,
    } as const;
    const record = await retryOutage(clock, THRESHOLDS.clientOutageMsMax, () =>
      this.store.records.update(running.id, (current) =>
        current.status === 'STARTED'
          ? {
              ...current,
              ...ending,
              outputs: current.outputs ? laterOf(current.outputs, progress?.outputs) : progress?.outputs,
            }
          : undefined,
      ),
    );
    if (record) await this.notify(record);
    return record ?? { ...running, ...ending };
  }

  private async awaitCleanUp(record: AlgorithmRecord, deadline: number): Promise<void> {
    const { clock } = this.store.environment;
    const shard = this.store.shard(record.shard);
    for (let pauseMs = 5; await shard.active.containsKey(keyOf(record)); pauseMs = Math.min(pauseMs * 2, 100)) {
      const attended = this.setup.wake !== undefined || isHeld(await shard.head(), clock.date());
      if (!attended || clock.now() > deadline) return cleanUpUnattended(this.store, record);
      await sleep(clock, pauseMs);
    }
  }

  private notify(record: AlgorithmRecord): Promise<void> {
    return notifyPoller(this.store, record, this.setup.wake);
  }
}

function notFound(id: string): DreyError {
  return new DreyError('NOT_FOUND', `There is no algorithm ${JSON.stringify(id)}. It may have passed its retention.`);
}
