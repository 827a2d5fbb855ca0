import { setTimeout as delay } from 'node:timers/promises';
import { DreyError, isDreyError } from '../../core/errors.ts';
import type { AlgorithmState } from '../../core/protocol/state.ts';
import type { AlgorithmDetails, OutputPage, Service } from '../../engine/service/service.ts';
import { decodeValue } from '../../tasks/values/codec.ts';

/** Below any gateway's limit on a request. */
const WAIT_MS = 20_000;
const WATCH_MS = 200;
/** An algorithm outlives an outage of its cluster, so a wait for it does too, for this long. */
const OUTAGE_MS_MAX = 60_000;

/** One run of an initial task and all that it spawns. */
export interface Algorithm<Result = unknown> {
  readonly id: string;
  /** Waits for the end. Unless that is COMPLETED it rejects, with a DreyError whose code is the status. */
  result(): Promise<Result>;
  state(): Promise<AlgorithmState<Result>>;
  /** Yields the state now, then as it changes, up to five times a second. The last is the final one. */
  watch(): AsyncIterableIterator<AlgorithmState<Result>>;
  /** Yields all that its tasks have given to `ctx.emit`, in the order of their commits. It follows it to its end. */
  outputs<Output = unknown>(): AsyncIterableIterator<Output>;
  /** What it is running, what has failed, and where its time has gone. */
  details(): Promise<AlgorithmDetails>;
  /** Stops it, and resolves once its data is gone. One that has ended stays as it is. */
  terminate(): Promise<AlgorithmState<Result>>;
  /** Runs what failed and what never ran, and keeps what completed. For a FAILED or TIMEOUT algorithm. */
  retry(): Promise<AlgorithmState<Result>>;
  /** Frees what an algorithm keeps after its end: the data for a retry, its outputs, and a result of over 4 KiB. */
  discard(): Promise<AlgorithmState<Result>>;
}

export function algorithmOf<Result>(service: Service, id: string): Algorithm<Result> {
  type State = AlgorithmState<Result>;
  return {
    id,
    async result() {
      for (;;) {
        const state = await follow(service, id, WAIT_MS);
        if (state.status === 'COMPLETED') return state.result as Result;
        if (state.status !== 'STARTED') throw failureOf(state, state.status);
      }
    },
    state: () => service.state(id) as Promise<State>,
    async *watch() {
      let seen = '';
      for (let waitMs = 0; ; waitMs = WATCH_MS) {
        const state = await follow(service, id, waitMs);
        const summary = [state.status, state.tasksAdded, state.tasksCompleted, state.tasksRunning].join();
        if (summary !== seen) yield state as State;
        if (state.status !== 'STARTED') return;
        seen = summary;
      }
    },
    async *outputs<Output>() {
      for await (const output of followOutputs(service, id)) yield decodeValue(output) as Output;
    },
    details: () => service.details(id),
    terminate: () => service.terminate(id) as Promise<State>,
    retry: () => service.retry(id) as Promise<State>,
    discard: () => service.discard(id) as Promise<State>,
  };
}

/** The state of an algorithm that is known to have existed. */
export function follow(service: Service, id: string, waitMs: number): Promise<AlgorithmState> {
  return throughOutages(id, () => service.state(id, waitMs));
}

/** Its outputs, encoded. */
export async function* followOutputs(service: Service, id: string): AsyncGenerator<string> {
  for (let cursor: string | null | undefined; cursor !== null;) {
    const from: string | undefined = cursor;
    const page: OutputPage = await throughOutages(id, () => service.outputs(id, from, WAIT_MS));
    yield* page.outputs;
    cursor = page.next;
  }
}

async function throughOutages<Value>(id: string, call: () => Promise<Value>): Promise<Value> {
  for (let deadline: number | undefined; ; await delay(500)) {
    try {
      return await call();
    } catch (error) {
      if (isDreyError(error, 'NOT_FOUND')) {
        throw new DreyError(
          'DATA_LOST',
          `Algorithm ${JSON.stringify(id)} is gone: Hazelcast lost its data, or its retention has ended.`,
        );
      }
      deadline ??= performance.now() + OUTAGE_MS_MAX;
      if (!isDreyError(error, 'UNAVAILABLE') || performance.now() > deadline) throw error;
    }
  }
}

function failureOf(
  { id, errorTasks: [first] }: AlgorithmState,
  status: 'FAILED' | 'TIMEOUT' | 'TERMINATED',
): DreyError {
  const subject = `Algorithm ${JSON.stringify(id)} ended ${status}`;
  if (!first) return new DreyError(status, `${subject}.`);
  const cause = new Error(first.message);
  if (first.stack) cause.stack = first.stack;
  return new DreyError(status, `${subject} in task "${first.name}": ${first.message}`, { cause });
}
