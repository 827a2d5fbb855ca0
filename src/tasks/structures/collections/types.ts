/** What a set, a list and a queue have in common. Items are equal if their values are. */
export interface SharedCollection<Item = unknown> {
  add(item: Item): Promise<boolean>;
  /** This, `removeAll` and `retainAll` return whether anything changed. */
  addAll(items: readonly Item[]): Promise<boolean>;
  contains(item: Item): Promise<boolean>;
  containsAll(items: readonly Item[]): Promise<boolean>;
  /** Removes the first equal item. */
  remove(item: Item): Promise<boolean>;
  removeAll(items: readonly Item[]): Promise<boolean>;
  retainAll(items: readonly Item[]): Promise<boolean>;
  toArray(): Promise<Item[]>;
  size(): Promise<number>;
  isEmpty(): Promise<boolean>;
  clear(): Promise<void>;
}

/** Holds each item once, in no order. `add` returns true to exactly one of those who add an item. */
export interface SharedSet<Item = unknown> extends SharedCollection<Item> {}

/** An index outside the list is refused with INVALID_ARGUMENT. */
export interface SharedList<Item = unknown> extends SharedCollection<Item> {
  addAt(index: number, item: Item): Promise<void>;
  addAllAt(index: number, items: readonly Item[]): Promise<boolean>;
  get(index: number): Promise<Item>;
  /** Returns the item that was there before. */
  set(index: number, item: Item): Promise<Item>;
  removeAt(index: number): Promise<Item>;
  indexOf(item: Item): Promise<number>;
  lastIndexOf(item: Item): Promise<number>;
  /** From `start` up to, and without, `end`. */
  subList(start: number, end: number): Promise<Item[]>;
}

export interface QueueOptions {
  /** The most items that the queue holds. Default: no limit. */
  capacity?: number;
}

/** First in, first out. On a full queue, `add` and `addAll` reject with OVERLOADED. */
export interface SharedQueue<Item = unknown> extends SharedCollection<Item> {
  /** False if there is no room within `timeoutMs`. Default: 0. */
  offer(item: Item, timeoutMs?: number): Promise<boolean>;
  /** Waits for room. Rejects with TIMEOUT after `timeoutMs`, if given. */
  put(item: Item, timeoutMs?: number): Promise<void>;
  /** Null if there is no item within `timeoutMs`. Default: 0. */
  poll(timeoutMs?: number): Promise<Item | null>;
  /** Waits for an item. Rejects with TIMEOUT after `timeoutMs`, if given. */
  take(timeoutMs?: number): Promise<Item>;
  peek(): Promise<Item | null>;
  /** Moves items to the end of `target`, and returns how many. */
  drainTo(target: Item[], maxItems?: number): Promise<number>;
  remainingCapacity(): Promise<number>;
}

/** Each key holds a set of values, in no order. */
export interface SharedMultiMap<Key = unknown, Value = unknown> {
  /** False if the key already had the value. */
  put(key: Key, value: Value): Promise<boolean>;
  putAll(pairs: readonly (readonly [Key, readonly Value[]])[]): Promise<void>;
  get(key: Key): Promise<Value[]>;
  remove(key: Key, value: Value): Promise<boolean>;
  removeAll(key: Key): Promise<Value[]>;
  containsKey(key: Key): Promise<boolean>;
  containsValue(value: Value): Promise<boolean>;
  containsEntry(key: Key, value: Value): Promise<boolean>;
  valueCount(key: Key): Promise<number>;
  keySet(): Promise<Key[]>;
  values(): Promise<Value[]>;
  entrySet(): Promise<[Key, Value][]>;
  /** The number of pairs. */
  size(): Promise<number>;
  isEmpty(): Promise<boolean>;
  clear(): Promise<void>;
}

/** A map in which every read sees every finished write. A missing entry reads as null. */
export interface ReplicatedMap<Key = unknown, Value = unknown> {
  /** Returns the value that was there before. A `ttlMs` of 0 means for ever. */
  put(key: Key, value: Value, ttlMs?: number): Promise<Value | null>;
  putAll(pairs: readonly (readonly [Key, Value])[]): Promise<void>;
  get(key: Key): Promise<Value | null>;
  remove(key: Key): Promise<Value | null>;
  containsKey(key: Key): Promise<boolean>;
  containsValue(value: Value): Promise<boolean>;
  keySet(): Promise<Key[]>;
  values(comparator?: (a: Value, b: Value) => number): Promise<Value[]>;
  entrySet(): Promise<[Key, Value][]>;
  size(): Promise<number>;
  isEmpty(): Promise<boolean>;
  clear(): Promise<void>;
}

/** FAIL refuses to overwrite an item that lies past the furthest one read. */
export type OverflowPolicy = 'OVERWRITE' | 'FAIL';

export interface RingbufferOptions {
  /** Default, and the most allowed: the capacity of the grid's rings, 10,000 on a stock member. */
  capacity?: number;
}

/** The newest items, by sequence. Reading one that was overwritten rejects with STALE_SEQUENCE. */
export interface Ringbuffer<Item = unknown> {
  /** Returns the item's sequence, or -1 if FAIL refused it. Default: OVERWRITE. */
  add(item: Item, overflowPolicy?: OverflowPolicy): Promise<number>;
  /** Adds all the items next to each other and returns the last sequence, or adds none and returns -1. */
  addAll(items: readonly Item[], overflowPolicy?: OverflowPolicy): Promise<number>;
  /** Waits for the item. Rejects with TIMEOUT after `timeoutMs`, if given. */
  readOne(sequence: number, timeoutMs?: number): Promise<Item>;
  /** Waits for `minCount` items, likewise, and returns up to `maxCount` (1,000 at most). */
  readMany(startSequence: number, minCount: number, maxCount: number, timeoutMs?: number): Promise<Item[]>;
  /** 0 when empty. */
  headSequence(): Promise<number>;
  /** -1 when empty. */
  tailSequence(): Promise<number>;
  size(): Promise<number>;
  capacity(): Promise<number>;
  /** How many items FAIL would accept now. */
  remainingCapacity(): Promise<number>;
}

export type TopicOverloadPolicy = 'BLOCK' | 'ERROR' | 'DISCARD_NEWEST' | 'DISCARD_OLDEST';

export interface TopicOptions {
  /** The topic is full when its slowest listener is this many messages behind. Default: as a ringbuffer's. */
  capacity?: number;
  /** What `publish` does when the topic is full. Default: BLOCK. */
  overloadPolicy?: TopicOverloadPolicy;
  /** How many messages a listener fetches at once, 1 to 1,000. Default: 10. */
  readBatchSize?: number;
}

export interface TopicMessage<Message = unknown> {
  messageObject: Message;
  /** Milliseconds since the epoch. */
  publishingTime: number;
}

/** Counts over all of the algorithm's tasks. A message is received once by each listener. */
export interface TopicStats {
  published: number;
  received: number;
}

export interface Topic<Message = unknown> {
  /** On a full topic, ERROR rejects with OVERLOADED, and BLOCK with TIMEOUT after `timeoutMs`, if given. */
  publish(message: Message, timeoutMs?: number): Promise<void>;
  /** The listener hears later messages, in order and one at a time, until its attempt ends. Returns its id. */
  addMessageListener(listener: (message: TopicMessage<Message>) => unknown): Promise<string>;
  removeMessageListener(listenerId: string): Promise<boolean>;
  stats(): Promise<TopicStats>;
}
