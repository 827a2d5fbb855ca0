import { Worker } from 'node:worker_threads';
import type { StartGuard } from '../../engine/worker/invocation.ts';

/** The signal that a process dies of when a task blocks it past its time limit, so that its invoker can tell why. */
export const OVERRUN_SIGNAL = process.platform === 'win32' ? 'SIGKILL' : 'SIGALRM';
export const HAS_PROCESS_GROUPS = process.platform !== 'win32';
/** Time for the main thread to report an overrun itself, if it can. */
const GRACE_MS = 500;

/** How long past its slice a batch may go before the main thread counts as blocked. */
const BLOCKED_MS = 5;
/** The StartGuard's state is one shared 32-bit word: the batch's number, a closed bit, and the count of tasks started. */
const CLOSED = 1 << 15;
const BATCH_SHIFT = 16;
export const BATCH_NUMBERS = 1 << 15;

// The thread's code is a string, not a module, so that it survives any bundler.
const SOURCE = `
const { times, words, parent, pulseFd, signal } = require('node:worker_threads').workerData;
const { writeSync } = require('node:fs');
function tell(line) {
  try {
    if (process.ppid !== parent) throw new Error();
    writeSync(pulseFd, line + '\\n');
  } catch (error) {
    if (error.code !== 'EAGAIN') process.kill(${HAS_PROCESS_GROUPS ? '-' : ''}process.pid, 'SIGKILL');
  }
}
for (let pulsedAt = 0; ; ) {
  const opened = Atomics.load(words, 1);
  const word = Atomics.load(words, 0);
  const now = Number(process.hrtime.bigint()) / 1e6;
  const deadline = Number(Atomics.load(times, 0));
  if (deadline > 0 && now > deadline) process.kill(process.pid, signal);
  if (pulseFd !== undefined && Math.abs(now - pulsedAt) > 500) (pulsedAt = now), tell('');
  const leftMs = word & ${CLOSED} ? Infinity : Number(Atomics.load(times, 1)) - now;
  if (leftMs > 0) Atomics.wait(words, 1, opened, Math.min(leftMs, 100));
  else if (Atomics.compareExchange(words, 0, word, word | ${CLOSED}) === word) tell((word >> ${BATCH_SHIFT}) + ' ' + (word & ${CLOSED - 1}));
}
`;

/** Ends a worker process, and all that its tasks have started. */
export function killProcessGroup(): void {
  process.kill(HAS_PROCESS_GROUPS ? -process.pid : process.pid, 'SIGKILL');
}

export interface Sentinel {
  /** Infinity clears it. */
  setDeadline: (time: number) => void;
  /** If the sentinel closes it, it writes the batch's number and the count of tasks started to the pipe. */
  startGuard(batchNumber: number): StartGuard;
}

/**
 * Starts a thread that can act while a task blocks the main one. It kills the process past a deadline. Given a pipe, it
 * also shows the parent that the process is not frozen, and kills it when the parent has gone.
 */
export function startSentinel(now: () => number, pulseFd?: number): Sentinel {
  const times = new BigInt64Array(new SharedArrayBuffer(16));
  const words = new Int32Array(new SharedArrayBuffer(8));
  words[0] = CLOSED;
  const workerData = { times, words, parent: process.ppid, pulseFd, signal: OVERRUN_SIGNAL };
  new Worker(SOURCE, { eval: true, workerData, execArgv: [], env: {} }).unref();
  // The one monotonic clock that threads share.
  const sharedTime = (time: number): bigint => BigInt(Math.ceil(Number(process.hrtime.bigint()) / 1e6 + time - now()));
  return {
    setDeadline: (time) => void Atomics.store(times, 0, time === Infinity ? 0n : sharedTime(time + GRACE_MS)),
    startGuard: (batchNumber) => ({
      open(time): void {
        Atomics.store(times, 1, sharedTime(time + BLOCKED_MS));
        Atomics.store(words, 0, batchNumber << BATCH_SHIFT);
        Atomics.add(words, 1, 1);
        Atomics.notify(words, 1);
      },
      pass: () => (Atomics.add(words, 0, 1) & CLOSED) === 0,
      close: () => void Atomics.or(words, 0, CLOSED),
    }),
  };
}
