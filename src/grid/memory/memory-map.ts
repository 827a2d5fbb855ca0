import type { Entry, EntryEvent, GridDocuments, Unsubscribe } from '../grid.ts';
import type { Predicate } from '../predicate.ts';
import type { MapStorage } from './map-storage.ts';
import { compilePredicate } from './matching.ts';

export class MemoryMap implements GridDocuments {
  private readonly maps: MapStorage;
  private readonly name: string;

  constructor(maps: MapStorage, name: string) {
    this.maps = maps;
    this.name = name;
  }

  async get(key: string): Promise<string | null> {
    return this.maps.read(this.name, key);
  }

  async getAll(keys: string[]): Promise<Entry[]> {
    const found: Entry[] = [];
    for (const key of new Set(keys)) {
      const value = this.maps.read(this.name, key);
      if (value !== null) found.push([key, value]);
    }
    return found;
  }

  async containsKey(key: string): Promise<boolean> {
    return this.maps.read(this.name, key) !== null;
  }

  async set(key: string, value: string, ttlMs?: number): Promise<void> {
    this.maps.write(this.name, key, value, ttlMs);
  }

  async setAll(entries: Entry[]): Promise<void> {
    for (const [key, value] of entries) this.maps.write(this.name, key, value);
  }

  async put(key: string, value: string, ttlMs?: number): Promise<string | null> {
    return this.maps.write(this.name, key, value, ttlMs);
  }

  async putIfAbsent(key: string, value: string, ttlMs?: number): Promise<string | null> {
    return this.maps.read(this.name, key) ?? this.maps.write(this.name, key, value, ttlMs);
  }

  async replace(key: string, value: string): Promise<string | null> {
    return this.maps.read(this.name, key) === null ? null : this.maps.write(this.name, key, value);
  }

  async remove(key: string): Promise<string | null> {
    return this.maps.remove(this.name, key);
  }

  async replaceIfSame(key: string, expected: string, value: string): Promise<boolean> {
    const same = this.maps.read(this.name, key) === expected;
    if (same) this.maps.write(this.name, key, value);
    return same;
  }

  async removeIfSame(key: string, expected: string): Promise<boolean> {
    return this.maps.read(this.name, key) === expected && this.maps.remove(this.name, key) !== null;
  }

  async delete(key: string): Promise<void> {
    this.maps.remove(this.name, key, true);
  }

  async keys(): Promise<string[]> {
    return this.maps.entries(this.name).map(([key]) => key);
  }

  async entries(): Promise<Entry[]> {
    return this.maps.entries(this.name);
  }

  async size(): Promise<number> {
    return this.maps.size(this.name);
  }

  async clear(): Promise<void> {
    this.maps.wipe(this.name);
  }

  async listen(key: string | null, listener: (event: EntryEvent) => void): Promise<Unsubscribe> {
    const stop = this.maps.listen(this.name, { key, listener });
    return async () => stop();
  }

  async query(predicate: Predicate): Promise<Entry[]> {
    const matches = compilePredicate(predicate);
    return this.maps.entries(this.name).filter(([, text]) => matches(parseDocument(text)));
  }
}

/** A text that is not JSON, written through `map`, is a plain string to a query. */
function parseDocument(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}
