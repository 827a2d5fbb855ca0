import { DreyError } from '../../core/errors.ts';
import { fromTagged, TAG, toTagged, type Binary } from './tagging.ts';

/** The most that one value takes: its JSON in UTF-8, with any bytes at their own size. */
export const VALUE_BYTES_MAX = 16 * 1024 * 1024;

const UNDEFINED = `{"${TAG}":"undefined"}`;
const NEGATIVE_ZERO = `{"${TAG}":"number","value":"-0"}`;

/** A value on its way between tasks: its JSON, and beside that any long runs of bytes. */
export type Packed = string | { json: string; parts: Uint8Array[] };

/** The value as one line of JSON with no tab in it. `subject` opens the message of a refusal. */
export function encodeValue(value: unknown, subject: string = 'The value'): string {
  return encode(value, subject, { excess: 0 }, VALUE_BYTES_MAX);
}

/** For an envelope round values that have each passed the limit. */
export function encodeUnbounded(value: unknown, subject: string = 'The value'): string {
  return encode(value, subject, { excess: 0 }, Infinity);
}

export function packValue(value: unknown, subject: string = 'The value', bytesMax: number = VALUE_BYTES_MAX): Packed {
  // The commonest, which need no walk.
  if (value === undefined) return UNDEFINED;
  if (typeof value === 'number' && value !== 0 && Number.isFinite(value)) return String(value);
  const parts: Uint8Array[] = [];
  const json = encode(value, subject, { parts, excess: 0 }, bytesMax);
  return parts.length === 0 ? json : { json, parts };
}

export function unpackValue(packed: Packed): unknown {
  if (typeof packed !== 'string') return fromTagged(JSON.parse(packed.json), packed);
  // Only a number opens with a digit, and it needs no parser.
  return (packed[0]! >= '1' && packed[0]! <= '9' && Number(packed)) || decodeValue(packed);
}

/** What `encodeValue` gives for the same value. */
export function jsonOf(packed: Packed): string {
  return typeof packed === 'string' ? packed : encodeUnbounded(unpackValue(packed));
}

function encode(value: unknown, subject: string, binary: Binary, bytesMax: number): string {
  if (value === undefined) return UNDEFINED;
  const tagged = toTagged(value, subject, binary);
  let text = JSON.stringify(tagged);
  // JSON can spell -0, although JSON.stringify will not.
  if (tagged !== value) text = text.replaceAll(NEGATIVE_ZERO, '-0');
  // Without tags it has no bytes.
  if (tagged === value && text.length * 3 <= bytesMax) return text;
  let rest = -binary.excess;
  for (const part of binary.parts ?? []) rest += part.length;
  // The tag round a value that is all bytes does not count, so that the limit itself fits.
  if (ArrayBuffer.isView(value) || value instanceof ArrayBuffer) rest = value.byteLength - text.length;
  if (text.length * 3 + rest <= bytesMax || Buffer.byteLength(text) + rest <= bytesMax) return text;
  throw new DreyError(
    'INVALID_VALUE',
    `${subject} takes ${Buffer.byteLength(text) + rest} bytes, and the limit is ${bytesMax} (${bytesMax / 2 ** 20} MiB). ` +
      (bytesMax > VALUE_BYTES_MAX ? 'Split it.' : 'Split it, or pass a handle from ctx.share.'),
  );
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
