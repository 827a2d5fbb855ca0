import type { Predicate } from './predicate.ts';

/**
 * The shared memory that the engine runs on: a Hazelcast cluster, or an in-memory equivalent.
 *
 * Keys and values are always strings. Asking for a structure costs nothing and never fails; its methods do the I/O. A call
 * that the grid cannot finish rejects in bounded time with a DreyError of code UNAVAILABLE, and may or may not have
 * been applied. The one call with no deadline is a ring's `read` that waits.
 */
export interface Grid {
  map(name: string): GridMap;
  /** A map whose values are JSON texts, which the cluster can query. It shares the name space of `map`. */
  documents(name: string): GridDocuments;
  /** A map whose values are bytes, each a character of Latin-1. It shares the name space of `map`, which can read them. */
  bytes(name: string): GridMap;
  multiMap(name: string): GridMultiMap;
  list(name: string): GridList;
  queue(name: string): GridQueue;
  /** The ring behind the reliable topic of this name. A stock topic listener receives what is appended. */
  topic(name: string): GridRing;
  /** Frees a structure, drops its listeners and rejects its waiting reads. A later write brings it back, empty. */
  destroy(kind: StructureKind, name: string): Promise<void>;
  /** A token that stays the same for as long as the grid has lost no data. */
  integrity(): Promise<string>;
  /** How much the members' heaps can hold between them, each entry counted once. Null if they do not say. */
  heapBytes(): Promise<number | null>;
  /** The Hazelcast client, where there is one. */
  readonly client: unknown;
  close(): Promise<void>;
}

export type StructureKind = 'map' | 'multiMap' | 'list' | 'queue' | 'topic';

export type Entry = [key: string, value: string];

export interface EntryEvent {
  type: 'added' | 'updated' | 'removed' | 'expired';
  key: string;
  value: string | null;
  oldValue: string | null;
}

export type Unsubscribe = () => Promise<void>;

/** A `ttlMs` is rounded up to whole seconds, at least one. A write without one clears the entry's earlier time-to-live. */
export interface GridMap {
  get(key: string): Promise<string | null>;
  /** The entries that exist, in no order. */
  getAll(keys: string[]): Promise<Entry[]>;
  containsKey(key: string): Promise<boolean>;
  set(key: string, value: string, ttlMs?: number): Promise<void>;
  /** Not atomic. */
  setAll(entries: Entry[]): Promise<void>;
  /** Each of these four returns the value that was there before. */
  put(key: string, value: string, ttlMs?: number): Promise<string | null>;
  putIfAbsent(key: string, value: string, ttlMs?: number): Promise<string | null>;
  replace(key: string, value: string): Promise<string | null>;
  remove(key: string): Promise<string | null>;
  replaceIfSame(key: string, expected: string, value: string): Promise<boolean>;
  removeIfSame(key: string, expected: string): Promise<boolean>;
  delete(key: string): Promise<void>;
  keys(): Promise<string[]>;
  entries(): Promise<Entry[]>;
  size(): Promise<number>;
  clear(): Promise<void>;
  /** Hears changes to one key, or to all if `key` is null. Events can be lost, and there is no replay. */
  listen(key: string | null, listener: (event: EntryEvent) => void): Promise<Unsubscribe>;
}

export interface GridDocuments extends GridMap {
  /**
   * Rejects with INVALID_ARGUMENT if the types cannot be compared. A member also does for a stored number that has no
   * decimal point and is not a 64-bit integer, such as `1e-7`: write `1.0e-7`.
   */
  query(predicate: Predicate): Promise<Entry[]>;
}

/** Each key holds a set of values. */
export interface GridMultiMap {
  /** False if the key already had the value. */
  put(key: string, value: string): Promise<boolean>;
  get(key: string): Promise<string[]>;
  remove(key: string, value: string): Promise<boolean>;
  removeAll(key: string): Promise<string[]>;
  valueCount(key: string): Promise<number>;
  containsValue(value: string): Promise<boolean>;
  containsEntry(key: string, value: string): Promise<boolean>;
  keys(): Promise<string[]>;
  entries(): Promise<Entry[]>;
  size(): Promise<number>;
  clear(): Promise<void>;
}

/** Items in order. Every call is atomic, and a boolean from a write says whether anything changed. */
export interface GridSequence {
  /** Adds none if a limit on the member leaves no room for all. */
  addAll(items: string[]): Promise<boolean>;
  containsAll(items: string[]): Promise<boolean>;
  /** The first that is equal. */
  remove(item: string): Promise<boolean>;
  removeAll(items: string[]): Promise<boolean>;
  retainAll(items: string[]): Promise<boolean>;
  toArray(): Promise<string[]>;
  size(): Promise<number>;
  clear(): Promise<void>;
}

/** Indexes are whole numbers from 0 up. An index past the end returns null. */
export interface GridList extends GridSequence {
  insert(index: number, items: string[]): Promise<boolean | null>;
  get(index: number): Promise<string | null>;
  set(index: number, item: string): Promise<string | null>;
  removeAt(index: number): Promise<string | null>;
  slice(start: number, end: number): Promise<string[] | null>;
  indexOf(item: string): Promise<number>;
  lastIndexOf(item: string): Promise<number>;
}

export interface GridQueue extends GridSequence {
  peek(): Promise<string | null>;
  /** Takes up to `max` of the oldest items, without waiting. */
  drain(max: number): Promise<string[]>;
}

export interface RingPage {
  /** The sequence of the first item. It differs from the one asked for if that was outside the ring. */
  first: number;
  /** A topic's message that is not a string reads as the empty string. */
  items: string[];
}

export interface GridRing {
  /** Appends the items next to each other, overwriting the oldest, and returns the sequence of the last. */
  append(items: string[]): Promise<number>;
  /**
   * Reads up to `max` items (1,000 at most) from a sequence on, and waits until there are `min` (2 at most). A sequence
   * below the head moves to the head, and one past the end to the end. With no items, `first` is the sequence asked for.
   */
  read(from: number, min: number, max: number): Promise<RingPage>;
  /** 0 for an empty ring. */
  head(): Promise<number>;
  /** -1 for an empty ring. */
  tail(): Promise<number>;
  capacity(): Promise<number>;
}
