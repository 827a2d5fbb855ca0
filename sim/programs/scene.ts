import type { TaskContext } from '../../src/tasks/context.ts';
import type { Won } from '../history.ts';
import type { Random } from '../world/random.ts';
import type { Step } from './program.ts';

/** One attempt at a step. */
export interface Scene {
  step: Step;
  ctx: TaskContext;
  /** It is going to throw, so whatever it does must leave no trace in the answer. */
  fails: boolean;
  /** It is its task's fallback. */
  recovers: boolean;
  /** Differs between attempts, as the order of real I/O does. */
  random: Random;
  /** Stays in a lock or a semaphore for a while, under the referee's eyes. */
  hold: (gate: string, room: number) => Promise<void>;
  pause: (ms: number) => Promise<void>;
  /** Tells the referee of a transaction. */
  won: (transaction: Won) => void;
  /** Fails the attempt, in a way that the referee expects. */
  fail: (error: unknown) => never;
}
