import type { GridList, GridQueue, GridSequence } from '../grid.ts';
import { type StructureStorage, StructureTable } from './storage.ts';

export class SequenceStorage implements StructureStorage {
  readonly table = new StructureTable<string[]>(() => []);

  items(name: string): string[] {
    return this.table.find(name) ?? [];
  }

  size(name: string): number {
    return this.items(name).length;
  }

  destroy(name: string): void {
    this.table.take(name);
  }

  wipe(name: string): void {
    this.destroy(name);
  }
}

export function memoryList(storage: SequenceStorage, name: string): GridList {
  return {
    ...sequence(storage, name),
    async insert(index: number, added: string[]): Promise<boolean | null> {
      if (index > storage.size(name)) return null;
      const items = storage.table.open(name);
      append(items, added.concat(items.splice(index)));
      return added.length > 0;
    },
    get: async (index) => storage.items(name)[index] ?? null,
    set: async (index, item) => (index < storage.size(name) ? storage.items(name).splice(index, 1, item)[0]! : null),
    removeAt: async (index) => storage.items(name).splice(index, 1)[0] ?? null,
    slice: async (start, end) => (end > storage.size(name) ? null : storage.items(name).slice(start, end)),
    indexOf: async (item) => storage.items(name).indexOf(item),
    lastIndexOf: async (item) => storage.items(name).lastIndexOf(item),
  };
}

export function memoryQueue(storage: SequenceStorage, name: string): GridQueue {
  return {
    ...sequence(storage, name),
    peek: async () => storage.items(name)[0] ?? null,
    drain: async (max) => storage.items(name).splice(0, max),
  };
}

function sequence(storage: SequenceStorage, name: string): GridSequence {
  function filter(listed: string[], keepListed: boolean): boolean {
    const [items, set] = [storage.items(name), new Set(listed)];
    const before = items.splice(0);
    for (const item of before) if (set.has(item) === keepListed) items.push(item);
    return items.length < before.length;
  }
  return {
    async addAll(items: string[]): Promise<boolean> {
      append(storage.table.open(name), items);
      return items.length > 0;
    },
    async remove(item: string): Promise<boolean> {
      const index = storage.items(name).indexOf(item);
      if (index >= 0) storage.items(name).splice(index, 1);
      return index >= 0;
    },
    containsAll: async (items) => items.every((item) => storage.items(name).includes(item)),
    removeAll: async (items) => filter(items, false),
    retainAll: async (items) => filter(items, true),
    toArray: async () => [...storage.items(name)],
    size: async () => storage.size(name),
    clear: async () => storage.wipe(name),
  };
}

/** Spreading a long array into `push` would overflow the stack. */
function append(items: string[], added: string[]): void {
  for (const item of added) items.push(item);
}
