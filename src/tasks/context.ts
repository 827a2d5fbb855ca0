import type { Structures } from './structures/structures.ts';
import type { Transaction } from './structures/transaction.ts';
import type { Join, Task } from './task.ts';

/** Writes a line that carries the ids of the algorithm and the task. Calling it is the same as `info`. */
export interface TaskLog {
  (message: string, fields?: Record<string, unknown>): void;
  debug(message: string, fields?: Record<string, unknown>): void;
  info(message: string, fields?: Record<string, unknown>): void;
  warn(message: string, fields?: Record<string, unknown>): void;
  error(message: string, fields?: Record<string, unknown>): void;
}

/** The values of these tasks, in their order. */
export type ValuesOf<Tasks extends readonly Task[]> = {
  -readonly [Index in keyof Tasks]: Tasks[Index] extends Task<infer Output> ? Output : never;
};

/** Stands for a value that `ctx.share` has stored. It is itself a value, and a small one. */
export interface Shared<Value = unknown> {
  readonly shared: string;
  /** Carries the value's type. It does not exist at run time. */
  readonly '~value'?: { value: Value };
}

/** Under this key a `ctx` has the files in which a pipeline's tasks leave items for each other. */
export const SHUFFLE = Symbol.for('drey.shuffle');

export interface ShuffleFiles {
  /** Returns the file's key. A text stands for its UTF-8. */
  write(pieces: (string | Uint8Array)[]): Promise<string>;
  read(key: string, from: number, to: number): Promise<Buffer>;
}

/** What one attempt of a task can see and do. */
export interface TaskContext<Context = unknown> extends Structures {
  /** The task's id. It is the same in every attempt. */
  readonly id: string;
  readonly algorithmId: string;
  /** 1 for the first attempt. */
  readonly attempt: number;
  /** For the `next` of a join, the context given to that join. */
  readonly context: Context;
  /** Aborts when the attempt no longer counts: its algorithm has ended, or its time limit has passed. */
  readonly signal: AbortSignal;
  readonly log: TaskLog;
  /** The raw client, for objects that outlive the algorithm. Reading it throws where there is no cluster. */
  readonly hazelcast: import('hazelcast-client').Client;

  /** Adds a task to the algorithm when this attempt completes. An attempt that fails adds none. */
  addNewTask(this: void, task: Task): void;
  /** Adds a value to the algorithm's outputs when this attempt completes. An attempt that fails adds none. */
  emit(this: void, value: unknown): void;
  /**
   * Runs `body`, whose writes to maps take effect together or not at all, and once however often the task runs. After a
   * conflict `body` runs again, so it should have no other effect. A retry matches it by its `id`, or else by its place.
   */
  transaction<Result>(
    this: void,
    body: (tx: Transaction) => Result,
    options?: { id?: string | number },
  ): Promise<Awaited<Result>>;
  /** Stores a value of up to 512 MiB until the algorithm ends, and gives a handle that any of its tasks can `read`. */
  share<Value>(this: void, value: Value): Promise<Shared<Value>>;
  /** A shared value. Each worker process fetches it once, and its tasks all get the same object, so it must not be changed. */
  read<Value>(this: void, handle: Shared<Value>): Promise<Value>;
  /** Sets the algorithm's result when this attempt completes, unless another has. `stop` drops all other tasks. */
  algorithmSolved(this: void, result: unknown, options?: { stop?: boolean }): void;
  /** Return this to run `tasks`, then `next` on their values. The value of `next` becomes this task's value. */
  join<const Tasks extends readonly Task[], Output>(
    this: void,
    tasks: Tasks,
    next: ((values: NoInfer<ValuesOf<Tasks>>) => Task<Output>) | (() => Task<Output>),
    context?: unknown,
  ): Join<Output>;
}
