import { DreyError } from '../../core/errors.ts';
import type { GridRing, RingPage } from '../grid.ts';
import { checkRead } from '../rules.ts';
import { type StructureStorage, StructureTable } from './storage.ts';

interface Reader {
  from: number;
  /** `from`, clamped to the ring's range. It is clamped only once, so a reader that asked past the end gets the next item. */
  cursor: number;
  min: number;
  max: number;
  resolve(page: RingPage): void;
  reject(error: Error): void;
}

interface RingState {
  slots: string[];
  head: number;
  tail: number;
  readers: Reader[];
}

export class RingStorage implements StructureStorage {
  readonly table = new StructureTable<RingState>(emptyRing);
  readonly capacity: number;

  constructor(capacity: number) {
    this.capacity = capacity;
  }

  append(name: string, items: string[]): number {
    const ring = this.table.open(name);
    for (const item of items) ring.slots[++ring.tail % this.capacity] = item;
    ring.head = Math.max(ring.head, ring.tail - this.capacity + 1);
    this.wake(ring);
    return ring.tail;
  }

  read(name: string, reader: Reader): void {
    const ring = reader.min > 0 ? this.table.open(name) : (this.table.find(name) ?? emptyRing());
    if (!this.serve(ring, reader)) ring.readers.push(reader);
  }

  takeBack(name: string, count: number): void {
    const ring = this.table.find(name);
    if (ring === undefined) return;
    ring.tail = Math.max(ring.head - 1, ring.tail - count);
    this.wake(ring);
  }

  size(name: string): number {
    const ring = this.table.find(name);
    return ring === undefined ? 0 : ring.tail - ring.head + 1;
  }

  destroy(name: string): void {
    for (const reader of this.table.take(name)?.readers ?? []) {
      reader.reject(new DreyError('UNAVAILABLE', `The topic "${name}" was freed while a read waited on it.`));
    }
  }

  wipe(name: string): void {
    for (const reader of this.table.take(name)?.readers ?? []) this.read(name, reader);
  }

  private wake(ring: RingState): void {
    if (ring.readers.length > 0) ring.readers = ring.readers.filter((reader) => !this.serve(ring, reader));
  }

  private serve(ring: RingState, reader: Reader): boolean {
    const first = (reader.cursor = Math.min(Math.max(reader.cursor, ring.head), ring.tail + 1));
    const count = Math.min(reader.max, ring.tail + 1 - first);
    if (count < reader.min) return false;
    const start = first % this.capacity;
    const items = ring.slots.slice(start, start + count);
    if (items.length < count) items.push(...ring.slots.slice(0, count - items.length));
    reader.resolve({ first: count === 0 ? reader.from : first, items });
    return true;
  }
}

function emptyRing(): RingState {
  return { slots: [], head: 0, tail: -1, readers: [] };
}

export function memoryRing(rings: RingStorage, name: string): GridRing {
  return {
    append: async (items) => rings.append(name, items),
    read: (from, min, max) =>
      new Promise((resolve, reject) => {
        checkRead(from, min, max);
        rings.read(name, { from, cursor: from, min, max, resolve, reject });
      }),
    head: async () => rings.table.find(name)?.head ?? 0,
    tail: async () => rings.table.find(name)?.tail ?? -1,
    capacity: async () => rings.capacity,
  };
}
