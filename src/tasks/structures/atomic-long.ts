import { checkInteger } from '../../core/options.ts';
import type { Operand } from '../../core/protocol/run.ts';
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
