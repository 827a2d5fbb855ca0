// Hazelcast's serialized forms, written and read directly. For a topic's message the client would copy the text once
// for each field and layer, and throw on an item whose class it lacks.
import type { Data } from './internals.ts';

const TYPE_AT = 4;
const TEXT_AT = 12;
const STRING_TYPE = -11;
const BYTES_TYPE = -12;
const JSON_TYPE = -130;

/** A reliable topic's message up to its publish time: no partition hash, type -2, identified, factory -9, class 2. */
const ENVELOPE = Buffer.from('00000000' + 'fffffffe' + '01' + 'fffffff7' + '00000002', 'hex');
const TIME_AT = ENVELOPE.length;
const PUBLISHER_AT = TIME_AT + 8;
/** With a null publisher, which takes four bytes. The payload's length comes just before it. */
const PAYLOAD_AT = PUBLISHER_AT + 8;
const MESSAGE_TEXT_AT = PAYLOAD_AT + TEXT_AT;
/** A member that publishes adds its address: a type, a flag, a factory, a class, a port, a family, then the host. */
const PUBLISHER_HOST_AT = PUBLISHER_AT + 18;

/** A string, a JSON text, or bytes as Latin-1. A value of any other type reads as the empty string. */
export function decodeText(data: Data | null): string | null {
  if (data === null) return null;
  const bytes = data.toBuffer();
  const type = bytes.length < TEXT_AT ? 0 : bytes.readInt32BE(TYPE_AT);
  if (type === BYTES_TYPE) return bytes.toString('latin1', TEXT_AT);
  return type === STRING_TYPE || type === JSON_TYPE ? bytes.toString('utf8', TEXT_AT) : '';
}

export function encodeMessage(text: string, nowMs: number): Buffer {
  const textBytes = Buffer.byteLength(text);
  const bytes = Buffer.allocUnsafe(MESSAGE_TEXT_AT + textBytes);
  bytes.set(ENVELOPE);
  bytes.writeUInt32BE(Math.floor(nowMs / 2 ** 32), TIME_AT);
  bytes.writeUInt32BE(nowMs >>> 0, TIME_AT + 4);
  bytes.writeInt32BE(0, PUBLISHER_AT);
  bytes.writeInt32BE(TEXT_AT + textBytes, PAYLOAD_AT - 4);
  bytes.writeInt32BE(0, PAYLOAD_AT);
  bytes.writeInt32BE(STRING_TYPE, PAYLOAD_AT + TYPE_AT);
  bytes.writeInt32BE(textBytes, MESSAGE_TEXT_AT - 4);
  bytes.write(text, MESSAGE_TEXT_AT);
  return bytes;
}

/** The text of a topic's message, or the empty string for anything else that a ring may hold. */
export function decodeMessage(data: Data): string {
  const bytes = data.toBuffer();
  if (bytes.length < MESSAGE_TEXT_AT) return '';
  for (let at = TYPE_AT; at < TIME_AT; at++) if (bytes[at] !== ENVELOPE[at]) return '';
  const anonymous = bytes.readInt32BE(PUBLISHER_AT) === 0;
  if (!anonymous && bytes.length < PUBLISHER_HOST_AT + 4) return '';
  const payloadAt = anonymous ? PAYLOAD_AT : PUBLISHER_HOST_AT + 4 + bytes.readUInt32BE(PUBLISHER_HOST_AT) + 4;
  if (payloadAt + TEXT_AT > bytes.length || bytes.readInt32BE(payloadAt + TYPE_AT) !== STRING_TYPE) return '';
  return bytes.toString('utf8', payloadAt + TEXT_AT);
}
