import { DreyError } from '../../core/errors.ts';
import { fromTagged, TAG, toTagged } from './tagging.ts';

/** The most UTF-8 bytes in the encoding of one value. */
export const VALUE_BYTES_MAX = 16 * 1024 * 1024;

const UNDEFINED = `{"${TAG}":"undefined"}`;
const NEGATIVE_ZERO = `{"${TAG}":"number","value":"-0"}`;

/** The value as one line of JSON with no tab in it. `subject` opens the message of a refusal. */
export function encodeValue(value: unknown, subject: string = 'The value'): string {
  const text = encodeUnbounded(value, subject);
  if (text.length * 3 > VALUE_BYTES_MAX && Buffer.byteLength(text) > VALUE_BYTES_MAX) {
    throw new DreyError(
      'INVALID_VALUE',
      `${subject} takes ${Buffer.byteLength(text)} bytes as JSON, and the limit is ${VALUE_BYTES_MAX} (16 MiB). ` +
        'Split it, or store it elsewhere and pass its key.',
    );
  }
  return text;
}

/** For an envelope round values that have each passed the limit. */
export function encodeUnbounded(value: unknown, subject: string = 'The value'): string {
  if (value === undefined) return UNDEFINED;
  const tagged = toTagged(value, subject);
  const text = JSON.stringify(tagged);
  // JSON can spell -0, although JSON.stringify will not.
  return tagged === value ? text : text.replaceAll(NEGATIVE_ZERO, '-0');
}

export function decodeValue(text: string): unknown {
  if (text === UNDEFINED) return undefined;
  const json: unknown = JSON.parse(text);
  return text.includes(TAG) ? fromTagged(json) : json;
}

/** An encoding that is the same for equal values, whatever the order of their keys and members. */
export function encodeCanonical(value: unknown, subject?: string): string {
  const text = encodeValue(value, subject);
  return text.includes('{') || text.includes('-0') ? canonical(JSON.parse(text)) : text;
}

function canonical(json: unknown): string {
  if (typeof json !== 'object' || json === null) return JSON.stringify(json);
  if (Array.isArray(json)) return `[${json.map(canonical).join(',')}]`;
  const record = json as Record<string, unknown>;
  if (Object.hasOwn(record, TAG) && Array.isArray(record.value)) {
    return `{"${TAG}":${JSON.stringify(record[TAG])},"value":[${record.value.map(canonical).sort().join(',')}]}`;
  }
  const keys = Object.keys(record).sort();
  return `{${keys.map((key) => `${JSON.stringify(key)}:${canonical(record[key])}`).join(',')}}`;
}
