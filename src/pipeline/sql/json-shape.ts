// The types of JSON values, nested ones included.
import { isRecord } from '../record.ts';
import { typeOfInteger, widestOf } from './casts.ts';
import { quoteName } from './database.ts';

/** A type's name, a list of one shape, or a struct. Null has yet to meet a value. */
export type JsonShape = string | null | [JsonShape] | { fields: [string, JsonShape][] };

/** An object with more keys is likely a dictionary, which no sample can know. */
const FIELDS_MAX = 200;
const DEPTH_MAX = 20;

export function shapeOf(value: unknown, depth: number = 0): JsonShape {
  if (value === null || value === undefined) return null;
  if (typeof value === 'bigint') return typeOfInteger(value).replace('VARCHAR', 'DOUBLE');
  if (typeof value === 'number') return Number.isSafeInteger(value) ? 'BIGINT' : 'DOUBLE';
  if (typeof value !== 'object') return typeof value === 'string' ? 'VARCHAR' : 'BOOLEAN';
  if (value instanceof Date) return 'TIMESTAMP';
  if (value instanceof Uint8Array) return depth === 0 ? 'BLOB' : 'JSON';
  if (depth >= DEPTH_MAX) return 'JSON';
  if (Array.isArray(value)) return [value.map((item) => shapeOf(item, depth + 1)).reduce(merged, null)];
  if (!isRecord(value)) return 'JSON';
  return structOf(Object.entries(value).map(([key, item]) => [key, shapeOf(item, depth + 1)]));
}

function structOf(fields: [string, JsonShape][]): JsonShape {
  const names = new Set(fields.map(([name]) => name.toLowerCase()).filter((name) => /^[^\0]+$/.test(name)));
  return names.size === fields.length && fields.length <= FIELDS_MAX ? { fields } : 'JSON';
}

/** The shape that holds the values of both. */
export function merged(a: JsonShape, b: JsonShape): JsonShape {
  if (a === null || b === null || a === b) return a ?? b;
  if (typeof a === 'string' || typeof b === 'string')
    return (typeof a === typeof b && widestOf(new Set([a, b] as string[]))) || 'JSON';
  if (Array.isArray(a) || Array.isArray(b)) return Array.isArray(a) && Array.isArray(b) ? [merged(a[0], b[0])] : 'JSON';
  const fields = new Map(a.fields);
  for (const [name, shape] of b.fields) fields.set(name, merged(fields.get(name) ?? null, shape));
  return structOf([...fields]);
}

export function typeOfShape(shape: JsonShape): string {
  if (shape === null || typeof shape === 'string') return shape ?? 'JSON';
  if (Array.isArray(shape)) return `${typeOfShape(shape[0])}[]`;
  const fields = shape.fields.map(([name, inner]) => `${quoteName(name)} ${typeOfShape(inner)}`);
  return fields.length > 0 ? `STRUCT(${fields.join(', ')})` : 'JSON';
}

export function fitsShape(value: unknown, shape: JsonShape): boolean {
  if (value === null || value === undefined || shape === null || shape === 'JSON') return true;
  if (shape === 'DOUBLE' && typeof value === 'bigint') return String(Number(value)) === String(value);
  if (typeof shape === 'string') return merged(shapeOf(value, DEPTH_MAX), shape) === shape;
  if (Array.isArray(shape)) return Array.isArray(value) && value.every((item) => fitsShape(item, shape[0]));
  if (shape.fields.length === 0) return true;
  const fields = new Map(shape.fields);
  return (
    isRecord(value) &&
    Object.entries(value).every(([key, item]) => fields.has(key) && fitsShape(item, fields.get(key)!))
  );
}
