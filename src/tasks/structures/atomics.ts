import { DreyError } from '../../core/errors.ts';
import { checkInteger } from '../../core/options.ts';
import type { Operand } from '../../core/protocol/run.ts';
import { decodeValue, encodeCanonical, encodeValue } from '../values/codec.ts';
import { structureName, type Scope } from './scope.ts';

/**
 * A counter that starts at 0. A call that a retry repeats takes effect once, and the additions of the attempt that
 * completes replace those of earlier ones. A value outside the safe integers is an error.
 */
export interface AtomicLong {
  get(): Promise<number>;
  set(value: number): Promise<void>;
  getAndSet(value: number): Promise<number>;
  compareAndSet(expected: number, value: number): Promise<boolean>;
  addAndGet(delta: number): Promise<number>;
  getAndAdd(delta: number): Promise<number>;
  incrementAndGet(): Promise<number>;
  getAndIncrement(): Promise<number>;
  decrementAndGet(): Promise<number>;
  getAndDecrement(): Promise<number>;
}

export function createAtomicLong(scope: Scope, name: string): AtomicLong {
  const structure = structureName('long', name);
  const call = <Result extends Operand = number>(method: string, ...operands: number[]): Promise<Result> =>
    scope.track(() => {
      for (const operand of operands) checkInteger(operand, "An AtomicLong's operand", Number.MIN_SAFE_INTEGER);
      return scope.ask(structure, method, ...operands) as Promise<Result>;
    });
  return {
    get: () => call('get'),
    set: (value) => call('set', value).then(() => {}),
    getAndSet: (value) => call('getAndSet', value),
    compareAndSet: (expected, value) => call<boolean>('compareAndSet', expected, value),
    addAndGet: (delta) => call('addAndGet', delta),
    getAndAdd: (delta) => call('getAndAdd', delta),
    incrementAndGet: () => call('addAndGet', 1),
    getAndIncrement: () => call('getAndAdd', 1),
    decrementAndGet: () => call('addAndGet', -1),
    getAndDecrement: () => call('getAndAdd', -1),
  };
}

/**
 * One value, null at first, compared by its contents. A call that a retry repeats takes effect once.
 */
export interface AtomicReference<Value = unknown> {
  get(): Promise<Value | null>;
  set(value: Value | null): Promise<void>;
  getAndSet(value: Value | null): Promise<Value | null>;
  compareAndSet(expected: Value | null, value: Value | null): Promise<boolean>;
  contains(value: Value | null): Promise<boolean>;
  isNull(): Promise<boolean>;
  clear(): Promise<void>;
}

/** Each write passes through the log and the poller. */
const REFERENCE_BYTES_MAX = 256 * 1024;

export function createAtomicReference<Value>(scope: Scope, name: string): AtomicReference<Value> {
  const structure = structureName('reference', name);
  const subject = `The value of reference "${name}"`;

  function identity(value: unknown): string {
    const text = encodeCanonical(value, subject);
    if (Buffer.byteLength(text) <= REFERENCE_BYTES_MAX) return text;
    throw new DreyError(
      'INVALID_VALUE',
      `${subject} takes ${Buffer.byteLength(text)} bytes as JSON, and the limit is ${REFERENCE_BYTES_MAX} (256 KiB). ` +
        'Put it in a map, and keep its key in the reference.',
    );
  }
  function stored(value: unknown): string {
    const [canonical, text] = [identity(value), encodeValue(value, subject)];
    return text === canonical ? text : `${canonical}\t${text}`;
  }
  const read = (cell: Operand): Value | null => decodeValue((cell as string).split('\t').at(-1)!) as Value | null;
  const call = (method: string, ...operands: string[]): Promise<Operand> =>
    scope.track(() => scope.ask(structure, method, ...operands));
  const set = async (value: Value | null): Promise<void> => {
    await call('set', stored(value));
  };
  const contains = async (value: Value | null): Promise<boolean> => (await call('contains', identity(value))) === true;

  return {
    get: async () => read(await call('get')),
    set,
    getAndSet: async (value) => read(await call('getAndSet', stored(value))),
    compareAndSet: async (expected, value) => (await call('compareAndSet', identity(expected), stored(value))) === true,
    contains,
    isNull: () => contains(null),
    clear: () => set(null),
  };
}

/** Gives 1, 2, 3 and so on, each to one caller. A retried task gets the same ids again. */
export interface IdGenerator {
  newId(): Promise<number>;
}

export function createIdGenerator(scope: Scope, name: string): IdGenerator {
  const structure = structureName('ids', name);
  return { newId: () => scope.track(() => scope.ask(structure, 'newId') as Promise<number>) };
}
