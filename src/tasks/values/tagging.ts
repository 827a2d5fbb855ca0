import { DreyError } from '../../core/errors.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { binaryTagOf, bytesOf, fromBytes } from './binary.ts';

export const TAG = '$drey';
export const NESTING_MAX = 1000;

type Tagged = { [TAG]: string; value?: unknown; part?: unknown };

/** What becomes of a value's bytes. */
export interface Binary {
  /** If this is given, long runs of bytes are copied to it, and the JSON gives their places in it. */
  parts?: Uint8Array[];
  /** By how many characters Base64 has lengthened the others. */
  excess: number;
}

let binary: Binary = { excess: 0 };

/** Unwinds to the top of the walk and collects its path on the way, so that a good value pays nothing for paths. */
class Refusal extends Error {
  readonly path: string[] = [];
  readonly containers: unknown[] = [];
}

/** Turns a value into JSON data. What is plain JSON already comes back as the same object. */
export function toTagged(value: unknown, subject: string, into: Binary = { excess: 0 }): unknown {
  // A getter can encode another value in the middle of this one.
  const outer = binary;
  binary = into;
  try {
    return tag(value, 0);
  } catch (error) {
    throw error instanceof Refusal ? explain(error, subject) : error;
  } finally {
    binary = outer;
  }
}

function explain(refusal: Refusal, subject: string): DreyError {
  const path = refusal.path.toReversed();
  const containers = refusal.containers.toReversed();
  const repeat = containers.findIndex((container, i) => containers.indexOf(container) < i);
  const steps = repeat >= 0 ? path.slice(0, repeat) : path;
  const place = steps.slice(0, 20).join('') + (steps.length > 20 ? '…' : '');
  return new DreyError(
    'INVALID_VALUE',
    `${subject} cannot be carried: ${place ? `value${place}` : 'it'} is ` +
      `${repeat >= 0 ? 'a circular reference' : refusal.message}. ` +
      'Use JSON, Date, BigInt, Map, Set, a typed array, ArrayBuffer, undefined or NaN.',
  );
}

function tag(value: unknown, depth: number): unknown {
  switch (typeof value) {
    case 'string':
    case 'boolean':
      return value;
    case 'number':
      if (Object.is(value, -0)) return { [TAG]: 'number', value: '-0' };
      return Number.isFinite(value) ? value : { [TAG]: 'number', value: String(value) };
    case 'undefined':
      return { [TAG]: 'undefined' };
    case 'bigint':
      return { [TAG]: 'bigint', value: value.toString() };
    case 'object':
      return value === null ? null : tagObject(value, depth);
    default:
      throw new Refusal(`a ${typeof value}`);
  }
}

function tagObject(value: object, depth: number): unknown {
  if (depth >= NESTING_MAX) throw new Refusal(`nested more than ${NESTING_MAX} levels deep`);
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype === Object.prototype || prototype === null) return tagRecord(value as Record<string, unknown>, depth);
  // By name, because a test runner may hand over objects that were made in another realm.
  const name = (prototype as { constructor?: { name?: string } }).constructor?.name;
  if (name === 'Array' && Array.isArray(value)) return tagArray(value, value, depth);
  if (name === 'Object' && Object.getPrototypeOf(prototype) === null) {
    return tagRecord(value as Record<string, unknown>, depth);
  }
  if (Buffer.isBuffer(value)) return tagBytes('buffer', value);
  if (Object.prototype.toString.call(value) === `[object ${name}]`) {
    if (name === 'Date') return { [TAG]: 'date', value: (value as Date).toJSON() };
    if (name === 'Set') return { [TAG]: 'set', value: tagArray([...(value as Set<unknown>)], value, depth) };
    if (name === 'Map') return { [TAG]: 'map', value: tagEntries(value as Map<unknown, unknown>, depth) };
    const kind = binaryTagOf(name!);
    if (kind) return tagBytes(kind, bytesOf(value as ArrayBuffer | ArrayBufferView));
  }
  throw new Refusal(`an instance of ${name || 'a class'}`);
}

function tagBytes(kind: string, bytes: Buffer): Tagged & { bytes?: number } {
  if (binary.parts && bytes.length >= THRESHOLDS.attachedBytesMin) {
    return { [TAG]: kind, bytes: bytes.length, part: binary.parts.push(Buffer.from(bytes)) - 1 };
  }
  const value = bytes.toString('base64');
  binary.excess += value.length - bytes.length;
  return { [TAG]: kind, value };
}

function tagChild(child: unknown, container: object, key: string | number, depth: number): unknown {
  try {
    return tag(child, depth + 1);
  } catch (error) {
    if (error instanceof Refusal) {
      error.path.push(stepTo(container, key));
      error.containers.push(container);
    }
    throw error;
  }
}

function stepTo(container: object, key: string | number): string {
  if (typeof key === 'number') return `[${key}]`;
  if (container instanceof Map) return `.get(${JSON.stringify(key.slice(0, 80))})`;
  return /^[A-Za-z_$][\w$]{0,80}$/.test(key) ? `.${key}` : `[${JSON.stringify(key.slice(0, 80))}]`;
}

function tagArray(items: unknown[], container: object, depth: number): unknown[] {
  let result = items;
  for (let i = 0; i < items.length; i++) {
    const tagged = tagChild(items[i], container, i, depth);
    if (tagged === items[i]) continue;
    if (result === items) result = items.slice();
    result[i] = tagged;
  }
  return result;
}

function tagEntries(map: Map<unknown, unknown>, depth: number): unknown[] {
  return Array.from(map, ([key, value], i) => [
    tagChild(key, map, i, depth),
    tagChild(value, map, typeof key === 'string' ? key : i, depth),
  ]);
}

function tagRecord(record: Record<string, unknown>, depth: number): unknown {
  for (const symbol of Object.getOwnPropertySymbols(record)) {
    if (Object.prototype.propertyIsEnumerable.call(record, symbol)) throw new Refusal('an object with a symbol key');
  }
  let result = record;
  for (const key of Object.keys(record)) {
    const child = record[key];
    const tagged = tagChild(child, record, key, depth);
    if (tagged === child) continue;
    // The spread makes every key an own one, so that assigning to "__proto__" below sets no prototype.
    if (result === record) result = { ...record };
    result[key] = tagged;
  }
  return Object.hasOwn(record, TAG) ? { [TAG]: 'object', value: Object.entries(result) } : result;
}

export interface Reading {
  /** The bytes that lie beside the JSON. */
  parts?: Uint8Array[];
  /** Parsing and printing a bigint take more than linear time. */
  digitsMax?: number;
}

/** The reverse of `toTagged`. It rewrites its argument, which must be fresh from JSON.parse. */
export function fromTagged(json: unknown, reading: Reading = {}): unknown {
  return untag(json, 0, reading);
}

function untag(json: unknown, depth: number, reading: Reading): unknown {
  if (typeof json !== 'object' || json === null) return json;
  // The few extra levels are for an envelope, such as a state, round a value that is at the limit.
  if (depth > NESTING_MAX + 4) {
    throw new DreyError('INVALID_VALUE', `The value is nested more than ${NESTING_MAX} levels deep.`);
  }
  if (Array.isArray(json)) return json.map((item) => untag(item, depth + 1, reading));
  if (Object.hasOwn(json, TAG)) return revive(json as Tagged, depth + 1, reading);
  const record = json as Record<string, unknown>;
  for (const key of Object.keys(record)) record[key] = untag(record[key], depth + 1, reading);
  return record;
}

function revive({ [TAG]: kind, value, part }: Tagged, depth: number, reading: Reading): unknown {
  const inner = (json: unknown): unknown => untag(json, depth, reading);
  let bytes = typeof part === 'number' ? reading.parts?.[part] : undefined;
  if (kind === 'undefined') return undefined;
  if (kind === 'date' && value === null) return new Date(NaN);
  if (typeof value === 'string') {
    if (kind === 'number' && /^(NaN|-?Infinity|-0)$/.test(value)) return Number(value);
    if (kind === 'bigint' && /^-?\d+$/.test(value)) return bigintOf(value, reading);
    if (kind === 'date' && !Number.isNaN(Date.parse(value))) return new Date(value);
    if (!/[^A-Za-z0-9+/=]/.test(value)) bytes = Buffer.from(value, 'base64');
  } else if (Array.isArray(value)) {
    if (kind === 'set') return new Set(value.map(inner));
    if ((kind === 'map' || kind === 'object') && value.every(isPair)) {
      const entries = value.map(([key, item]) => [inner(key), inner(item)] as const);
      return kind === 'map' ? new Map(entries) : Object.fromEntries(entries);
    }
  }
  const revived = bytes && fromBytes(kind, bytes);
  if (revived) return revived;
  throw new DreyError(
    'INVALID_VALUE',
    `{"${TAG}": ${JSON.stringify(kind).slice(0, 40)}} is not a well-formed tagged value. ` +
      'The tags are undefined, number, bigint, date, bytes, buffer, set, map, object, ArrayBuffer and the names of the other typed arrays.',
  );
}

function bigintOf(text: string, { digitsMax = Infinity }: Reading): bigint {
  const digits = text.length - Number(text.startsWith('-'));
  if (digits <= digitsMax) return BigInt(text);
  throw new DreyError(
    'INVALID_VALUE',
    `A bigint has ${digits} digits, and the limit is ${digitsMax}. Send it as text or bytes, and convert it in the task.`,
  );
}

function isPair(item: unknown): item is [unknown, unknown] {
  return Array.isArray(item) && item.length === 2;
}
