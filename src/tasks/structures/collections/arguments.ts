import { inspect } from 'node:util';
import { DreyError } from '../../../core/errors.ts';

/** The largest index, count or delay that a member and a timer can take. */
export const INT_MAX = 2 ** 31 - 1;

export function refusal(subject: string, expected: string, value: unknown): DreyError {
  const given = inspect(value, { depth: 0, maxStringLength: 40, maxArrayLength: 3, breakLength: Infinity });
  return new DreyError('INVALID_ARGUMENT', `${subject} must be ${expected}, not ${given}.`);
}

export function whole(subject: string, value: number, min: number, max: number = INT_MAX): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  throw refusal(subject, `a whole number from ${min} ${max >= INT_MAX ? 'up' : `to ${max}`}`, value);
}

export function duration(subject: string, valueMs: number): number {
  if (typeof valueMs === 'number' && valueMs >= 0) return valueMs;
  throw refusal(subject, 'a number of milliseconds from 0 up', valueMs);
}

export function oneOf<Choice extends string>(subject: string, value: Choice, choices: Choice[]): Choice {
  if (choices.includes(value)) return value;
  throw refusal(subject, `one of ${choices.join(', ')}`, value);
}

export function arrayOf<Item>(subject: string, items: readonly Item[]): Item[] {
  if (Array.isArray(items)) return Array.from<Item>(items);
  throw refusal(subject, 'an array', items);
}

export function pairsOf<Key, Value>(label: string, pairs: readonly (readonly [Key, Value])[]): [Key, Value][] {
  return arrayOf(`The entries for ${label}`, pairs).map((pair) => {
    if (Array.isArray(pair) && pair.length === 2) return pair as [Key, Value];
    throw refusal(`An entry for ${label}`, 'a pair [key, value]', pair);
  });
}

export function checkOptions(label: string, options: object, known: string[]): void {
  if (typeof options !== 'object' || options === null) throw refusal(`The options of ${label}`, 'an object', options);
  for (const key of Object.keys(options)) oneOf(`An option of ${label}`, key, known);
}
