import { THRESHOLDS } from '../../core/thresholds.ts';
import { ringCapacityPerBatch } from '../../engine/poller/dispatcher.ts';

/** The member attribute that gives the size of each of a client connection's two buffers, in kibibytes. */
export const BUFFER_ATTRIBUTE = 'drey.clientBufferKb';
/** Hazelcast's defaults. */
export const DEFAULT_BUFFER_KB = 128;
const DEFAULT_CAPACITY = 10_000;
/** Past this many workers the buffers are halved. They are the socket's too, and with 32 the poller's reads stall. */
const FEW_WORKERS_MAX = 800;
const SMALL_BUFFER_KB = 64;
/** For a full ring and the connections. The budget has as much again, and the collector the rest. */
const HEAP_SHARE = 0.4;

/** What each member needs for a number of workers. */
export interface Sizing {
  capacity: number;
  bufferKb: number;
  heapMb: number;
}

export function sizingFor(
  workers: number,
  bufferKb: number = workers > FEW_WORKERS_MAX ? SMALL_BUFFER_KB : DEFAULT_BUFFER_KB,
): Sizing {
  const messages = workers * ringCapacityPerBatch();
  const heapKb = (messages * THRESHOLDS.messageBytesMax) / 1024 + workers * 2 * bufferKb;
  return { capacity: Math.max(DEFAULT_CAPACITY, messages), bufferKb, heapMb: Math.ceil(heapKb / 1024 / HEAP_SHARE) };
}
