import type { Entry, GridMultiMap } from '../grid.ts';
import { type StructureStorage, StructureTable } from './storage.ts';

export class MultiMapStorage implements StructureStorage {
  readonly table = new StructureTable<Map<string, Set<string>>>(() => new Map());

  size(name: string): number {
    let size = 0;
    for (const values of this.table.find(name)?.values() ?? []) size += values.size;
    return size;
  }

  destroy(name: string): void {
    this.table.take(name);
  }

  wipe(name: string): void {
    this.destroy(name);
  }
}

export function memoryMultiMap(storage: MultiMapStorage, name: string): GridMultiMap {
  const { table } = storage;
  const valuesOf = (key: string): Set<string> | undefined => table.find(name)?.get(key);
  return {
    async put(key: string, value: string): Promise<boolean> {
      const values = valuesOf(key) ?? new Set();
      if (values.has(value)) return false;
      table.open(name).set(key, values.add(value));
      return true;
    },
    async remove(key: string, value: string): Promise<boolean> {
      const values = valuesOf(key);
      if (!values?.delete(value)) return false;
      if (values.size === 0) table.open(name).delete(key);
      return true;
    },
    async removeAll(key: string): Promise<string[]> {
      const values = [...(valuesOf(key) ?? [])];
      table.find(name)?.delete(key);
      return values;
    },
    get: async (key) => [...(valuesOf(key) ?? [])],
    valueCount: async (key) => valuesOf(key)?.size ?? 0,
    containsValue: async (value) => [...(table.find(name)?.values() ?? [])].some((values) => values.has(value)),
    containsEntry: async (key, value) => valuesOf(key)?.has(value) ?? false,
    keys: async () => [...(table.find(name)?.keys() ?? [])],
    entries: async () =>
      [...(table.find(name) ?? [])].flatMap(([key, values]) => [...values].map((value): Entry => [key, value])),
    size: async () => storage.size(name),
    clear: async () => storage.wipe(name),
  };
}
