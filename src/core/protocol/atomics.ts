import { digest } from './ids.ts';
import { blobKeyOf, referTo } from './lines.ts';
import type { Answer, Operand } from './run.ts';

/** A cell's name is its family, a colon, and the user's name for it. */
export type Family = 'long' | 'reference' | 'ids' | 'latch' | 'semaphore' | 'lock' | 'transaction' | 'turns';

/** Takes a cell's value, or undefined before its first write, and gives the new value and the answer. */
type Operation = (value: Operand | undefined, a: Operand, b: Operand) => [value: Operand | undefined, answer: Answer];

function numeric(operation: (value: number, a: number, b: number) => [number, Operand]): Operation {
  return (value, a, b) => {
    const [next, answer] = operation((value ?? 0) as number, a as number, b as number);
    if (Number.isSafeInteger(next)) return [next, answer];
    return [value, { error: `the result would leave the range of safe integers (±${Number.MAX_SAFE_INTEGER})` }];
  };
}

/**
 * A reference holds its value's canonical encoding, so that equal values are equal texts. If the value was written in
 * another order, a tab and that encoding follow.
 */
function identityOf(reference: Operand | undefined): string {
  return String(reference ?? 'null').split('\t', 1)[0]!;
}

/** The cell of a value that lies in a blob. The key ends with a digest, so that a comparison need not fetch it. */
export function storedCell(name: string, value: string): string {
  return referTo(`${name}.${digest(identityOf(value))}`);
}

function holds(cell: Operand | undefined, identity: Operand): boolean {
  const key = typeof cell === 'string' ? blobKeyOf(cell) : undefined;
  return key === undefined ? identityOf(cell) === identity : key.endsWith(digest(String(identity)));
}

const READS = new Set(['get', 'contains', 'getCount']);
const ADDITIONS = new Set(['addAndGet', 'getAndAdd', 'change']);

const OPERATIONS = new Map<string, Operation>(
  Object.entries({
    'long.get': numeric((value) => [value, value]),
    'long.set': numeric((_, next) => [next, null]),
    'long.getAndSet': numeric((value, next) => [next, value]),
    'long.addAndGet': numeric((value, delta) => [value + delta, value + delta]),
    'long.getAndAdd': numeric((value, delta) => [value + delta, value]),
    'long.compareAndSet': numeric((value, expected, next) => (value === expected ? [next, true] : [value, false])),

    'reference.get': (value) => [value, value ?? 'null'],
    'reference.set': (_, next) => [next, null],
    'reference.getAndSet': (value, next) => [next, value ?? 'null'],
    'reference.contains': (value, expected) => [value, holds(value, expected)],
    'reference.compareAndSet': (value, expected, next) => (holds(value, expected) ? [next, true] : [value, false]),

    'ids.newId': numeric((value) => [value + 1, value + 1]),

    'latch.trySetCount': numeric((value, count) => (value === 0 ? [count, true] : [value, false])),
    'latch.countDown': numeric((value) => [Math.max(0, value - 1), Math.max(0, value - 1)]),
    'latch.getCount': numeric((value) => [value, value]),

    // A semaphore's cell is all its permits, held or not.
    'semaphore.init': (value, permits) => (value === undefined ? [permits, true] : [value, false]),
    'semaphore.change': numeric((value, delta) => [value + delta, null]),
  } satisfies Record<string, Operation>),
);

export function familyOf(structure: string): Family {
  return structure.slice(0, structure.indexOf(':')) as Family;
}

/** The operation, if this is a call that takes effect once and whose answer is kept for a retry. */
export function atomicOperation(structure: string, method: string): Operation | undefined {
  return OPERATIONS.get(`${familyOf(structure)}.${method}`);
}

/** Whether a call goes to a wait queue. It then belongs to its attempt, and is not replayed. */
export function isQueueCall(structure: string, method: string): boolean {
  return !atomicOperation(structure, method) && familyOf(structure) !== 'transaction';
}

/** A call that was refused, or whose condition did not hold, has only read. */
export function isWrite(method: string, answer: Answer): boolean {
  return !READS.has(method) && answer !== false && (typeof answer !== 'object' || answer === null);
}

export function isAddition(method: string): boolean {
  return ADDITIONS.has(method);
}

/** The same for equal calls. A task's calls are numbered within their key, so that no other call can shift them. */
export function callKey(structure: string, method: string, operands: Operand[]): string {
  const args = operands.map((operand) => (typeof operand === 'string' ? digest(identityOf(operand)) : operand));
  return `${legacyCallKey(structure, method)} ${args.join()}`;
}

/** Format 1 took calls for equal whatever their arguments. */
export function legacyCallKey(structure: string, method: string): string {
  return `${method} ${structure}`;
}

/** `addition` is what the call adds to a counter, if it does and the key tells. */
export function parseCallKey(key: string): { structure: string; method: string; addition?: number } {
  const [method = '', structure = '', args] = key.split(' ');
  return { structure, method, addition: args && isAddition(method) ? Number(args) : undefined };
}
