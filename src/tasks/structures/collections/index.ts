import type { Scope } from '../scope.ts';
import { createList } from './list.ts';
import { createMultiMap, createReplicatedMap } from './maps.ts';
import { createQueue } from './queue.ts';
import { createRingbuffer } from './ringbuffer.ts';
import { createSet } from './set.ts';
import { createTopic } from './topic.ts';
import type * as types from './types.ts';

export type * from './types.ts';

/** The collections that an algorithm's tasks share, by name. Give one name the same options everywhere. */
export interface Collections {
  getQueue<Item = unknown>(this: void, name: string, options?: types.QueueOptions): types.SharedQueue<Item>;
  getSet<Item = unknown>(this: void, name: string): types.SharedSet<Item>;
  getList<Item = unknown>(this: void, name: string): types.SharedList<Item>;
  getMultiMap<Key = unknown, Value = unknown>(this: void, name: string): types.SharedMultiMap<Key, Value>;
  getReplicatedMap<Key = unknown, Value = unknown>(this: void, name: string): types.ReplicatedMap<Key, Value>;
  getRingbuffer<Item = unknown>(this: void, name: string, options?: types.RingbufferOptions): types.Ringbuffer<Item>;
  getTopic<Message = unknown>(this: void, name: string, options?: types.TopicOptions): types.Topic<Message>;
}

export const COLLECTIONS: {
  [Name in keyof Collections]: (scope: Scope, ...args: Parameters<Collections[Name]>) => ReturnType<Collections[Name]>;
} = {
  getQueue: createQueue,
  getSet: createSet,
  getList: createList,
  getMultiMap: createMultiMap,
  getReplicatedMap: createReplicatedMap,
  getRingbuffer: createRingbuffer,
  getTopic: createTopic,
};
