import { KILLED_BY_SENTINEL, type Batch, type InvocationEnd } from '../../src/core/protocol/batch.ts';
import { isDreyError } from '../../src/core/errors.ts';
import type { Catalog } from '../../src/tasks/catalog.ts';
import { Invocation, type StartGuard } from '../../src/engine/worker/invocation.ts';
import { runStay, type StaySetup } from '../../src/engine/worker/stay.ts';
import type { Host } from './host.ts';
import type { Process, World } from './world.ts';

const BLOCKED_MS = 50;
const OVERRUN_MS = 500;

export interface Worker extends Process {
  /** What it is running, or ran last. */
  invocation?: Invocation;
  catalog?: Catalog;
}

/** Worker processes, each running one batch at a time. A new one starts whenever none is idle. */
export class Fleet {
  readonly busy = new Set<Worker>();
  private readonly idle: Worker[] = [];
  private readonly world: World;
  private readonly load: (worker: Worker) => Catalog;

  private readonly times: { stayMs: number; limitMs: number };

  /** `load` gives a new process its app. `times` are those of a worker that is asked to stay. */
  constructor(world: World, load: (worker: Worker) => Catalog, times: Fleet['times']) {
    this.times = times;
    this.world = world;
    this.load = load;
  }

  async run(batch: Batch, onBlocked?: (started: number) => void): Promise<InvocationEnd> {
    const warm = this.idle.pop();
    const worker: Worker = warm && !warm.host.isDead ? warm : this.world.spawn('worker');
    const { host, store } = worker;
    const startGuard = onBlocked && this.startGuard(host, onBlocked);
    const catalog = (worker.catalog ??= this.load(worker));
    let overran = false;
    let clearDeadline: (() => void) | undefined;
    // A frozen worker stands for one whose task blocks it, which the sentinel kills.
    const setDeadline = (time: number): void => {
      clearDeadline?.();
      if (time === Infinity) return;
      clearDeadline = this.world.loop.after(time - host.now() + OVERRUN_MS, () => ((overran = true), host.kill()));
    };
    const run: StaySetup['run'] = (next, terms) =>
      (worker.invocation = new Invocation({ ...terms, store, catalog, startGuard, setDeadline }, next)).run();
    const endsAt = host.now() + this.times.limitMs;
    const stay = { store, stayMs: this.times.stayMs, limitMs: () => endsAt - host.now(), run };
    this.busy.add(worker);
    try {
      const result = await host.run(() => runStay(stay, batch));
      if (!result) return overran ? KILLED_BY_SENTINEL : { type: 'died', message: 'Its process was killed.' };
      if (result.tainted) host.kill();
      else this.idle.push(worker);
      return { type: 'returned', last: result.last };
    } catch (error) {
      host.kill();
      if (!isDreyError(error, 'UNAVAILABLE')) this.world.loop.fail(error);
      return { type: 'interrupted', message: 'It could not reach the grid.' };
    } finally {
      this.busy.delete(worker);
    }
  }

  /** A frozen worker does not close its startGuard in time, so that is done from outside. */
  private startGuard(host: Host, onBlocked: (started: number) => void): StartGuard {
    let [started, isShut] = [0, false];
    let cancel: (() => void) | undefined;
    return {
      open: (time) => {
        cancel = this.world.loop.after(time - host.now() + BLOCKED_MS, () => {
          isShut = true;
          onBlocked(started);
        });
      },
      pass: () => !isShut && ++started > 0,
      close: () => cancel?.(),
    };
  }

  cancel(name: string): void {
    for (const { host, invocation } of this.busy) {
      if (invocation?.batch.invocation === name) host.after(1, () => invocation.cancel());
    }
  }
}
