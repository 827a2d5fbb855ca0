import type { GridList, GridQueue, GridSequence } from '../grid.ts';
import { type Keeper, Shelf } from './storage.ts';

export class SequenceKeeper implements Keeper {
  readonly shelf = new Shelf<string[]>(() => []);

  items(name: string): string[] {
    return this.shelf.find(name) ?? [];
  }

  size(name: string): number {
    return this.items(name).length;
  }

  destroy(name: string): void {
    this.shelf.take(name);
  }

  wipe(name: string): void {
    this.destroy(name);
  }
}

export function memoryList(keeper: SequenceKeeper, name: string): GridList {
  return {
    ...sequence(keeper, name),
    async insert(index: number, added: string[]): Promise<boolean | null> {
      if (index > keeper.size(name)) return null;
      const items = keeper.shelf.open(name);
      append(items, added.concat(items.splice(index)));
      return added.length > 0;
    },
    get: async (index) => keeper.items(name)[index] ?? null,
    set: async (index, item) => (index < keeper.size(name) ? keeper.items(name).splice(index, 1, item)[0]! : null),
    removeAt: async (index) => keeper.items(name).splice(index, 1)[0] ?? null,
    slice: async (start, end) => (end > keeper.size(name) ? null : keeper.items(name).slice(start, end)),
    indexOf: async (item) => keeper.items(name).indexOf(item),
    lastIndexOf: async (item) => keeper.items(name).lastIndexOf(item),
  };
}

export function memoryQueue(keeper: SequenceKeeper, name: string): GridQueue {
  return {
    ...sequence(keeper, name),
    peek: async () => keeper.items(name)[0] ?? null,
    drain: async (max) => keeper.items(name).splice(0, max),
  };
}

function sequence(keeper: SequenceKeeper, name: string): GridSequence {
  function filter(listed: string[], keepListed: boolean): boolean {
    const [items, set] = [keeper.items(name), new Set(listed)];
    const before = items.splice(0);
    for (const item of before) if (set.has(item) === keepListed) items.push(item);
    return items.length < before.length;
  }
  return {
    async addAll(items: string[]): Promise<boolean> {
      append(keeper.shelf.open(name), items);
      return items.length > 0;
    },
    async remove(item: string): Promise<boolean> {
      const index = keeper.items(name).indexOf(item);
      if (index >= 0) keeper.items(name).splice(index, 1);
      return index >= 0;
    },
    containsAll: async (items) => items.every((item) => keeper.items(name).includes(item)),
    removeAll: async (items) => filter(items, false),
    retainAll: async (items) => filter(items, true),
    toArray: async () => [...keeper.items(name)],
    size: async () => keeper.size(name),
    clear: async () => keeper.wipe(name),
  };
}

/** Spreading a long array into `push` would overflow the stack. */
function append(items: string[], added: string[]): void {
  for (const item of added) items.push(item);
}
