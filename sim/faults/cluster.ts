import { digest } from '../../src/core/protocol/ids.ts';
import type { Grid } from '../../src/grid/grid.ts';
import { createMemoryGrid, type MemoryGrid } from '../../src/grid/memory/memory-grid.ts';
import type { Loop } from '../world/loop.ts';

const PARTITIONS = 4;

/** A memory grid that can lose a part of its data. */
export class Cluster {
  readonly memory: MemoryGrid;
  readonly grid: Grid;
  readonly ringCapacity: number;
  private losses = 0;

  constructor(loop: Loop, ringCapacity: number, heapBytes: number | undefined) {
    this.ringCapacity = ringCapacity;
    this.memory = createMemoryGrid({ clock: loop, ringCapacity, heapBytes });
    this.grid = { ...this.memory, integrity: async () => `${await this.memory.integrity()}.${this.losses}` };
  }

  /** A map is spread over the partitions by key, and a ring lies in one. */
  async losePartition(): Promise<void> {
    const { memory } = this;
    const salt = ++this.losses;
    const isLost = (key: string): boolean => digest(key, salt).charCodeAt(0) % PARTITIONS === 0;
    for (const name of Object.keys(memory.contents())) {
      for (const key of await memory.map(name).keys()) if (isLost(key)) await memory.map(name).delete(key);
      for (const key of await memory.multiMap(name).keys()) if (isLost(key)) await memory.multiMap(name).removeAll(key);
      if (isLost(name)) await memory.destroy('topic', name);
    }
  }
}
