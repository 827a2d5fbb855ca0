import type { Entry, GridMultiMap } from '../grid.ts';
import { type Keeper, Shelf } from './storage.ts';

export class MultiMapKeeper implements Keeper {
  readonly shelf = new Shelf<Map<string, Set<string>>>(() => new Map());

  size(name: string): number {
    let size = 0;
    for (const values of this.shelf.find(name)?.values() ?? []) size += values.size;
    return size;
  }

  destroy(name: string): void {
    this.shelf.take(name);
  }

  wipe(name: string): void {
    this.destroy(name);
  }
}

export function memoryMultiMap(keeper: MultiMapKeeper, name: string): GridMultiMap {
  const { shelf } = keeper;
  const valuesOf = (key: string): Set<string> | undefined => shelf.find(name)?.get(key);
  return {
    async put(key: string, value: string): Promise<boolean> {
      const values = valuesOf(key) ?? new Set();
      if (values.has(value)) return false;
      shelf.open(name).set(key, values.add(value));
      return true;
    },
    async remove(key: string, value: string): Promise<boolean> {
      const values = valuesOf(key);
      if (!values?.delete(value)) return false;
      if (values.size === 0) shelf.open(name).delete(key);
      return true;
    },
    async removeAll(key: string): Promise<string[]> {
      const values = [...(valuesOf(key) ?? [])];
      shelf.find(name)?.delete(key);
      return values;
    },
    get: async (key) => [...(valuesOf(key) ?? [])],
    valueCount: async (key) => valuesOf(key)?.size ?? 0,
    containsValue: async (value) => [...(shelf.find(name)?.values() ?? [])].some((values) => values.has(value)),
    containsEntry: async (key, value) => valuesOf(key)?.has(value) ?? false,
    keys: async () => [...(shelf.find(name)?.keys() ?? [])],
    entries: async () =>
      [...(shelf.find(name) ?? [])].flatMap(([key, values]) => [...values].map((value): Entry => [key, value])),
    size: async () => keeper.size(name),
    clear: async () => keeper.wipe(name),
  };
}
