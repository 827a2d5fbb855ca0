import { DreyError } from '../../core/errors.ts';
import type { Operand } from '../../core/protocol/run.ts';
import { decodeValue, encodeCanonical, encodeValue } from '../values/codec.ts';
import { structureName, type Scope } from './scope.ts';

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
