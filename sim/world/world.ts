import { encodeTime } from 'ulid';
import type { LogFields, Logger } from '../../src/core/environment.ts';
import type { Settings } from '../../src/core/settings.ts';
import { Store } from '../../src/engine/store/store.ts';
import type { Grid } from '../../src/grid/grid.ts';
import { Host, type Role } from './host.ts';
import { link, type Network } from './link.ts';
import type { Loop } from './loop.ts';
import { MemoryStorage } from './storage.ts';

export interface WorldSetup {
  loop: Loop;
  grid: Grid;
  network: Network;
  settings: Settings;
  /** The heap of each process. Default: no limit. */
  heapBytes?: number;
  /** Sees each process before it runs anything. */
  onSpawn?: (host: Host) => void;
  onLog?: (host: Host, message: string, fields?: LogFields) => void;
}

export interface Process {
  host: Host;
  store: Store;
}

/** Makes processes that share a clock and a grid. It knows nothing of faults. */
export class World {
  readonly loop: Loop;
  readonly settings: Settings;
  readonly storage = new MemoryStorage();
  private readonly setup: WorldSetup;
  private hosts = 0;
  private ids = 0;

  constructor(setup: WorldSetup) {
    this.setup = setup;
    this.loop = setup.loop;
    this.settings = setup.settings;
  }

  spawn(role: Role, settings: Settings = this.settings): Process {
    const { loop, grid, network, heapBytes = Infinity, onSpawn, onLog } = this.setup;
    const host = new Host(loop, role, `${role}-${this.hosts++}`);
    onSpawn?.(host);
    const write: Logger['info'] = (message, fields) => onLog?.(host, message, fields);
    const log: Logger = { debug: write, info: write, warn: write, error: write };
    const newId = (): string => encodeTime(Math.floor(host.date())) + String(this.ids++).padStart(16, '0');
    const [linked, storage] = link(grid, this.storage, loop, host, network);
    return {
      host,
      store: new Store(linked, settings, { clock: host, log, newId, openStorage: () => storage, heapBytes }),
    };
  }
}
