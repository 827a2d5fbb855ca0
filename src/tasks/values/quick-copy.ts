import { THRESHOLDS } from '../../core/thresholds.ts';

/** What `quickCopy` returns for a value that must go through the codec. */
export const NOT_SIMPLE = Symbol('not simple');

const CONTAINER_WEIGHT = 16;

let weight = 0;

/** A copy of a small value of the commonest types: what the codec would give back, in a fraction of the time. */
export function quickCopy(value: unknown): unknown {
  if (typeof value === 'number') return value;
  weight = 0;
  const copied = copy(value, 0);
  return weight > THRESHOLDS.copyWeightMax ? NOT_SIMPLE : copied;
}

/** Another copy of what `quickCopy` gave, which needs no checks. */
export function copyAgain(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map(copyAgain);
  if (value instanceof Uint8Array) return copyBytes(value);
  const record: Record<string, unknown> = { ...value };
  for (const key in record) if (typeof record[key] === 'object') record[key] = copyAgain(record[key]);
  return record;
}

function copyBytes(bytes: Uint8Array): Uint8Array {
  return Buffer.isBuffer(bytes) ? Buffer.from(bytes) : bytes.slice();
}

function giveUp(): undefined {
  weight = Infinity;
  return undefined;
}

function copy(value: unknown, depth: number): unknown {
  switch (typeof value) {
    case 'number':
    case 'boolean':
    case 'undefined':
      return value;
    case 'string':
      weight += value.length;
      return value;
    case 'object':
      if (value === null) return null;
      weight += CONTAINER_WEIGHT;
      return depth > THRESHOLDS.copyDepthMax || weight > THRESHOLDS.copyWeightMax
        ? giveUp()
        : copyObject(value, depth + 1);
    default:
      return giveUp();
  }
}

function copyObject(value: object, depth: number): unknown {
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype === Object.prototype) {
    if (Object.getOwnPropertySymbols(value).length > 0) return giveUp();
    const record: Record<string, unknown> = { ...value };
    for (const key in record) {
      weight += key.length + 1;
      const child = record[key];
      if (typeof child === 'string') weight += child.length;
      else if (typeof child !== 'number') record[key] = copy(child, depth);
    }
    return record;
  }
  const isArray = prototype === Array.prototype;
  if (!isArray && prototype !== Buffer.prototype && prototype !== Uint8Array.prototype) return giveUp();
  const items = value as unknown[] | Uint8Array;
  if ((weight += items.length) > THRESHOLDS.copyWeightMax) return giveUp();
  if (!isArray) return copyBytes(items as Uint8Array);
  const array: unknown[] = [];
  for (let i = 0; i < items.length; i++) array.push(copy(items[i], depth));
  return array;
}
