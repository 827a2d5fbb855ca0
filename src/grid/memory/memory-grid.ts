import type { Clock } from '../../core/environment.ts';
import { DreyError } from '../../core/errors.ts';
import type { Grid, StructureKind } from '../grid.ts';
import { closedError } from '../rules.ts';
import { MapStorage } from './map-storage.ts';
import { MemoryMap } from './memory-map.ts';
import { memoryMultiMap, MultiMapStorage } from './memory-multi-map.ts';
import { memoryRing, RingStorage } from './memory-ring.ts';
import { memoryList, memoryQueue, SequenceStorage } from './memory-sequences.ts';
import type { StructureStorage } from './storage.ts';

export interface MemoryGridOptions {
  /** Default: the system's time, with timers that do not keep the process alive. */
  clock?: Clock;
  /** Items that each topic's ring holds. Default: 10,000, as on a member. */
  ringCapacity?: number;
  /** Tells its integrity tokens from another grid's. */
  name?: string;
  /** What it says that it can hold. Default: it does not say. */
  heapBytes?: number;
}

/** A grid in one process, with the faults of a cluster on demand. */
export interface MemoryGrid extends Grid {
  /** Loses everything, as a cluster restart does. Listeners and waiting reads carry on. */
  wipe(): void;
  /** Loses a topic's newest items, whose sequences are then reused, as a member's death can. */
  takeBack(topicName: string, count: number): void;
  /** The size of each structure that is not empty, by name. Structures of different kinds with one name add up. */
  contents(): Record<string, number>;
}

const backgroundClock: Clock = {
  now: () => performance.now(),
  date: () => Date.now(),
  after(delayMs: number, action: () => void): () => void {
    const timer = setTimeout(action, delayMs).unref();
    return () => clearTimeout(timer);
  },
};

export function createMemoryGrid(options: MemoryGridOptions = {}): MemoryGrid {
  const { clock = backgroundClock, ringCapacity = 10_000, name: gridName = 'memory', heapBytes = null } = options;
  if (!Number.isSafeInteger(ringCapacity) || ringCapacity < 1) {
    throw new DreyError('INVALID_ARGUMENT', `ringCapacity must be a whole number from 1 up, not ${ringCapacity}.`);
  }
  const storages = {
    map: new MapStorage(clock),
    multiMap: new MultiMapStorage(),
    list: new SequenceStorage(),
    queue: new SequenceStorage(),
    topic: new RingStorage(ringCapacity),
  } satisfies Record<StructureKind, StructureStorage>;
  let wipes = 0;
  let closed = false;

  function structures(): [StructureStorage, string][] {
    return Object.values(storages).flatMap((storage) =>
      storage.table.names().map((name): [StructureStorage, string] => [storage, name]),
    );
  }

  return {
    client: undefined,
    map: (name) => new MemoryMap(storages.map, name),
    documents: (name) => new MemoryMap(storages.map, name),
    bytes: (name) => new MemoryMap(storages.map, name),
    multiMap: (name) => memoryMultiMap(storages.multiMap, name),
    list: (name) => memoryList(storages.list, name),
    queue: (name) => memoryQueue(storages.queue, name),
    topic: (name) => memoryRing(storages.topic, name),
    destroy: async (kind, name) => storages[kind].destroy(name),
    heapBytes: () => Promise.resolve(heapBytes),
    takeBack: (topicName, count) => storages.topic.takeBack(topicName, count),
    async integrity(): Promise<string> {
      if (closed) throw closedError();
      return `${gridName}-${wipes}`;
    },
    async close(): Promise<void> {
      closed = true;
      for (const [storage, name] of structures()) storage.destroy(name);
      for (const storage of Object.values(storages)) storage.table.close();
    },
    wipe(): void {
      wipes++;
      for (const [storage, name] of structures()) storage.wipe(name);
    },
    contents(): Record<string, number> {
      const sizes = new Map<string, number>();
      for (const [storage, name] of structures()) sizes.set(name, (sizes.get(name) ?? 0) + storage.size(name));
      return Object.fromEntries([...sizes].filter(([, size]) => size > 0));
    },
  };
}
