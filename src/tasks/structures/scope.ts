import type { Clock } from '../../core/environment.ts';
import { DreyError } from '../../core/errors.ts';
import type { Operand } from '../../core/protocol/run.ts';
import type { Grid, StructureKind } from '../../grid/grid.ts';

/** What a structure needs of the attempt that uses it. */
export interface Scope {
  readonly grid: Grid;
  readonly clock: Clock;
  /** The prefix of this app's names in the grid. */
  readonly prefix: string;
  /** Names the task among all those of the app. It is the same in every attempt. */
  readonly taskKey: string;
  /** Aborts when the attempt is cancelled or has returned. A blocking call must then throw its reason. */
  readonly over: AbortSignal;
  /** Wraps every public call. It refuses one from an attempt that is over, and holds the commit until it ends. */
  track<Result>(call: () => Promise<Result>): Promise<Result>;
  /** The grid's name for a structure of this algorithm, once it is sure to be freed with it. */
  own(kind: StructureKind, name: string): Promise<string>;
  /** A call on an atomic. It takes effect once, and a retry of the task gets the same result. */
  ask(structure: string, method: string, ...operands: Operand[]): Promise<Operand>;
  /** A call on a lock, a semaphore or a latch. A wait that passes `timeoutMs` returns false. */
  claim(structure: string, method: string, permits: number, timeoutMs?: number): Promise<Operand>;
  /** One value for each key, for the length of the attempt. */
  local<Value>(key: string, create: () => Value): Value;
  /** Runs when the attempt ends, however it ends. */
  onEnd(cleanup: () => Promise<unknown>): void;
  /** A name that no other call gives, in any process. */
  newId(): string;
  /** Logs a fault that has no caller to throw to. */
  warn(message: string): void;
}

const NAME_LENGTH_MAX = 256;

/** Joins a family and a user's name into one that no other pair gives and that Hazelcast accepts. */
export function structureName(family: string, name: unknown): string {
  if (typeof name !== 'string' || name.length === 0 || name.length > NAME_LENGTH_MAX) {
    throw new DreyError(
      'INVALID_ARGUMENT',
      `A structure's name must be a string of 1 to ${NAME_LENGTH_MAX} characters.`,
    );
  }
  return `${family}:${name.replace(/[^\w.:-]/g, (unit) => `%${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)}`;
}
