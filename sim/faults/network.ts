import { DreyError } from '../../src/core/errors.ts';
import { sleep } from '../../src/core/timing.ts';
import type { Host } from '../world/host.ts';
import type { Network, Request } from '../world/link.ts';
import type { Loop } from '../world/loop.ts';
import { STORAGE } from '../world/storage.ts';
import type { Cluster } from './cluster.ts';
import type { Storm } from './storm.ts';

const READS = new Set(
  'get getAll containsKey keys entries size listen read head tail capacity integrity list'.split(' '),
);
/** No write takes effect later than this after its call has failed. */
const LATE_MS_MAX = 8000;

const LONG_OUTAGE_SHARE = 0.06;
const FLOOD_ITEMS = 128;
const FOREIGN = ['foreign', '{}', '{"drey":99}', '{"drey":1,"type":"commit"}'];

function storageFault(code: 'UNAVAILABLE' | 'STORAGE_FAILED'): Promise<never> {
  return Promise.reject(new DreyError(code, 'The storage cannot be used.'));
}

function unavailable(): Promise<never> {
  return Promise.reject(new DreyError('UNAVAILABLE', 'The grid did not answer.'));
}

/** Every call on the grid is an occasion for a fault: of the call, of its process, or of the cluster. */
export class FaultyNetwork implements Network {
  private readonly cutUntil = new Map<Host, number>();
  /** Rings whose backup lags: what is appended can be read, is not acknowledged, and will be taken back. */
  private readonly lagging = new Map<string, { items: number; failed: Promise<never> }>();
  private readonly readers = new Map<string, Host>();
  private readonly storageFaults = { refusesUntil: 0, stallsUntil: 0 };
  private readonly baseMs: number;
  private readonly loop: Loop;
  private readonly storm: Storm;
  private readonly cluster: Cluster;
  private readonly watch: (request: Request) => void;

  /** `watch` sees each write as it takes effect. */
  constructor(loop: Loop, storm: Storm, cluster: Cluster, watch: (request: Request) => void) {
    this.loop = loop;
    this.storm = storm;
    this.cluster = cluster;
    this.watch = watch;
    this.baseMs = storm.random.scale(0.5, 12);
  }

  latencyMs(): number {
    const draw = this.storm.random.next();
    return this.baseMs * (draw < 0.02 ? 1000 * draw : draw);
  }

  delivers(structure: string): boolean {
    return !this.storm.strikes(structure.endsWith(':mail') ? 'lost letter' : 'lost event');
  }

  /** A call on storage meets the faults of any other, and those of storage itself. */
  serve(request: Request): Promise<unknown> {
    const { storm, loop, storageFaults } = this;
    if (request.structure !== STORAGE) return this.serveCall(request);
    if (storm.strikes('refusing storage')) storageFaults.refusesUntil = loop.now() + this.outageMs(50);
    if (storm.strikes('stalled storage')) storageFaults.stallsUntil = loop.now() + this.outageMs(200);
    if (storageFaults.refusesUntil > loop.now()) return storageFault('STORAGE_FAILED');
    if (storageFaults.stallsUntil > loop.now()) return sleep(loop, 1000).then(() => storageFault('UNAVAILABLE'));
    return this.serveCall(request).catch(() => storageFault('UNAVAILABLE'));
  }

  private serveCall(request: Request): Promise<unknown> {
    const { storm, loop } = this;
    const { host, method } = request;
    if ((this.cutUntil.get(host) ?? 0) > loop.now()) return sleep(loop, 500).then(unavailable);
    if (storm.isOver) return this.apply(request);

    if (method === 'read' && request.structure !== STORAGE) this.readers.set(request.structure, host);
    this.strikeCluster();
    // Half of the crashes come before the call, and half after it.
    if (this.strikeHost(host) && storm.random.chance(0.5)) return unavailable();
    if (storm.strikes('lost request', method)) return unavailable();
    if (storm.strikes('lost reply', method)) return this.apply(request).then(unavailable);
    if (READS.has(method)) return request.apply();
    if (storm.strikes('late write', method)) {
      const lateMs = storm.random.scale(5, LATE_MS_MAX);
      if (method === 'putIfAbsent') storm.startsUntil = Math.max(storm.startsUntil, loop.now() + lateMs);
      loop.after(lateMs, () => void this.apply(request).catch(() => {}));
      return unavailable();
    }
    if (storm.strikes('doubled write', method)) this.apply(request).catch(() => {});
    if (method === 'append') this.strikeRing(request.structure);
    return this.apply(request);
  }

  private apply(request: Request): Promise<unknown> {
    if (READS.has(request.method)) return request.apply();
    this.watch(request);
    const reply = request.apply();
    const lag = request.method === 'append' ? this.lagging.get(request.structure) : undefined;
    if (!lag) return reply;
    lag.items += (request.args[0] as string[]).length;
    return lag.failed;
  }

  /** Returns whether the process died. */
  private strikeHost(host: Host): boolean {
    const { storm } = this;
    const { role, name } = host;
    const victim = role === 'node' ? 'poller' : role;
    if (storm.strikes(`frozen ${victim}`, name)) host.freeze(this.outageMs(2000));
    if (storm.strikes('cut link', name)) this.cutUntil.set(host, this.loop.now() + this.outageMs(200));
    if (!storm.strikes(`crashed ${victim}`, name)) return false;
    host.kill();
    return true;
  }

  /** A few outlast every lease, patience and grace that the engine has. */
  private outageMs(minMs: number): number {
    const { random } = this.storm;
    return random.chance(LONG_OUTAGE_SHARE) ? random.integer(45_000, 80_000) : random.scale(minMs, 12_000);
  }

  private strikeRing(ring: string): void {
    const { storm, loop } = this;
    const { memory } = this.cluster;
    if (this.lagging.has(ring)) return;
    if (storm.strikes('acknowledged items taken back')) {
      memory.takeBack(ring, storm.random.integer(1, 4));
      // A reader that lives on remembers what the ring has lost, and a successor does not.
      if (storm.random.chance(0.5)) this.readers.get(ring)?.kill();
    } else if (this.cluster.ringCapacity < FLOOD_ITEMS && storm.strikes('flooded ring')) {
      void memory
        .topic(ring)
        .append(Array.from({ length: storm.random.integer(1, FLOOD_ITEMS) }, () => storm.random.pick(FOREIGN)));
    } else if (storm.strikes('unacknowledged items taken back')) {
      const failed = sleep(loop, storm.random.scale(2, 1500)).then(() => {
        memory.takeBack(ring, this.lagging.get(ring)!.items);
        this.lagging.delete(ring);
        return unavailable();
      });
      this.lagging.set(ring, { items: 0, failed });
    }
  }

  private strikeCluster(): void {
    if (this.storm.strikes('wiped cluster')) this.loop.after(0, () => this.cluster.memory.wipe());
    if (this.storm.strikes('lost partition')) this.loop.after(0, () => void this.cluster.losePartition());
  }
}
