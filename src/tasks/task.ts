import { checkDelay, DreyError } from '../core/errors.ts';
import type { Kind } from '../core/protocol/kinds.ts';
import { packValue, unpackValue, type Packed } from './values/codec.ts';
import { copyAgain, NOT_SIMPLE, quickCopy } from './values/quick-copy.ts';

/** One piece of work: a definition's name and an input. Calling a definition makes one. */
export interface Task<Output = unknown> {
  /** The name of its definition. */
  readonly name: string;
  /** Overrides the definition's `maxDurationMs` for this task, and returns the task. */
  setMaxDuration(ms: number): this;
  /** Holds the task back for this long after its parent completes, up to 30 days, and returns it. */
  setDelay(ms: number): this;
  /** Carries the type of the task's value. It does not exist at run time. */
  readonly '~output'?: { value: Output };
}

/** What `ctx.join` gives. Return it from `process`. */
export interface Join<Output = unknown> {
  /** Carries the type of the joining task's value. It does not exist at run time. */
  readonly '~join': { value: Output };
}

/** Timers cannot count further. */
export const DURATION_MS_MAX = 2 ** 31 - 1;

// Brands in place of instanceof: an app and its worker may each bundle a copy of the library.
const TASK = Symbol.for('drey.task');
const JOIN = Symbol.for('drey.join');

export class PlannedTask implements Task {
  kind: Kind;
  delayMs = 0;
  /** The input is copied or encoded at the call, so that a later change to the caller's object is not seen. */
  private readonly copy: unknown;
  private readonly encoded: Packed | undefined;

  constructor(kind: Kind, input: unknown, subject: string) {
    this.kind = kind;
    // Most pure tasks never leave their worker.
    this.copy = kind.pure ? quickCopy(input) : NOT_SIMPLE;
    this.encoded = this.copy === NOT_SIMPLE ? packValue(input, subject) : undefined;
  }

  get input(): Packed {
    return this.encoded ?? packValue(this.copy);
  }

  copyOfInput(): unknown {
    return this.encoded === undefined ? copyAgain(this.copy) : unpackValue(this.encoded);
  }

  get name(): string {
    return this.kind.name;
  }

  get [TASK](): true {
    return true;
  }

  setDelay(ms: number): this {
    this.delayMs = checkDelay(ms, `setDelay of task "${this.name}"`);
    return this;
  }

  setMaxDuration(ms: number): this {
    const maxDurationMs = checkDuration(ms, `setMaxDuration of task "${this.name}"`);
    this.kind = { ...this.kind, maxDurationMs, limitFrom: 'task' };
    return this;
  }
}

export class PlannedJoin {
  readonly tasks: PlannedTask[];
  readonly next: Kind;
  readonly context: Packed | undefined;

  constructor(tasks: PlannedTask[], next: Kind, context: unknown) {
    this.tasks = tasks;
    this.next = next;
    this.context = context === undefined ? undefined : packValue(context, "The join's context");
  }

  get [JOIN](): true {
    return true;
  }
}

export function isJoin(value: unknown): value is PlannedJoin {
  return typeof value === 'object' && value !== null && (value as PlannedJoin)[JOIN] === true;
}

export function isTask(value: unknown): value is PlannedTask {
  return typeof value === 'object' && value !== null && (value as PlannedTask)[TASK] === true;
}

export function asTask(value: unknown, caller: string): PlannedTask {
  if (isTask(value)) return value;
  const advice =
    typeof value === 'function' ? `Call the definition: ${value.name}(input).` : 'Call a definition to make one.';
  throw new DreyError(
    'INVALID_ARGUMENT',
    `${caller} takes a task, and was given a value of type ${typeof value}. ${advice}`,
  );
}

export function checkDuration(ms: unknown, subject: string): number {
  if (typeof ms === 'number' && ms > 0 && ms <= DURATION_MS_MAX) return ms;
  throw new DreyError(
    'INVALID_ARGUMENT',
    `${subject} must be above 0 and at most ${DURATION_MS_MAX} milliseconds, not ${String(ms)}.`,
  );
}
