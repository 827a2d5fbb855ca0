import type { Clock } from '../../core/environment.ts';
import { DreyError } from '../../core/errors.ts';
import type { Grid, StructureKind } from '../grid.ts';
import { closedError } from '../rules.ts';
import { MapKeeper } from './map-storage.ts';
import { MemoryMap } from './memory-map.ts';
import { MultiMapKeeper, memoryMultiMap } from './memory-multi-map.ts';
import { RingKeeper, memoryRing } from './memory-ring.ts';
import { SequenceKeeper, memoryList, memoryQueue } from './memory-sequences.ts';
import type { Keeper } from './storage.ts';

export interface MemoryGridOptions {
  /** Default: the system's time, with timers that do not keep the process alive. */
  clock?: Clock;
  /** Items that each topic's ring holds. Default: 10,000, as on a member. */
  ringCapacity?: number;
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
  now: () => Date.now(),
  after(delayMs: number, action: () => void): () => void {
    const timer = setTimeout(action, delayMs).unref();
    return () => clearTimeout(timer);
  },
};

export function createMemoryGrid(options: MemoryGridOptions = {}): MemoryGrid {
  const { clock = backgroundClock, ringCapacity = 10_000 } = options;
  if (!Number.isSafeInteger(ringCapacity) || ringCapacity < 1) {
    throw new DreyError('INVALID_ARGUMENT', `ringCapacity must be a whole number from 1 up, not ${ringCapacity}.`);
  }
  const keepers = {
    map: new MapKeeper(clock),
    multiMap: new MultiMapKeeper(),
    list: new SequenceKeeper(),
    queue: new SequenceKeeper(),
    topic: new RingKeeper(ringCapacity),
  } satisfies Record<StructureKind, Keeper>;
  let wipes = 0;
  let closed = false;

  function structures(): [Keeper, string][] {
    return Object.values(keepers).flatMap((keeper) =>
      keeper.shelf.names().map((name): [Keeper, string] => [keeper, name]),
    );
  }

  return {
    client: undefined,
    map: (name) => new MemoryMap(keepers.map, name),
    documents: (name) => new MemoryMap(keepers.map, name),
    multiMap: (name) => memoryMultiMap(keepers.multiMap, name),
    list: (name) => memoryList(keepers.list, name),
    queue: (name) => memoryQueue(keepers.queue, name),
    topic: (name) => memoryRing(keepers.topic, name),
    destroy: async (kind, name) => keepers[kind].destroy(name),
    takeBack: (topicName, count) => keepers.topic.takeBack(topicName, count),
    async integrity(): Promise<string> {
      if (closed) throw closedError();
      return `memory-${wipes}`;
    },
    async close(): Promise<void> {
      closed = true;
      for (const [keeper, name] of structures()) keeper.destroy(name);
      for (const keeper of Object.values(keepers)) keeper.shelf.close();
    },
    wipe(): void {
      wipes++;
      for (const [keeper, name] of structures()) keeper.wipe(name);
    },
    contents(): Record<string, number> {
      const sizes = new Map<string, number>();
      for (const [keeper, name] of structures()) sizes.set(name, (sizes.get(name) ?? 0) + keeper.size(name));
      return Object.fromEntries([...sizes].filter(([, size]) => size > 0));
    },
  };
}
