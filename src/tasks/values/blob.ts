import { readForm, writeForm } from '../../core/protocol/format.ts';
import { labelled, labelsIn, parseLabelled } from '../../core/protocol/lines.ts';
import type { Packed } from './codec.ts';

/**
 * What a blob holds: a text, and the bytes of the values in it, by their labels. Stored, it is the text in UTF-8 if there
 * are no such bytes. Otherwise it is a zero byte, a header on one line, the text and the bytes.
 */
export interface Blob {
  text: string;
  attachments?: Attachments;
}

interface Header {
  textBytes: number;
  values: [label: number, lengths: number[]][];
}

/** Keeps the bytes of values while their JSON is joined into lines and pairs. */
export class Attachments {
  /** How many there are in all. */
  bytes = 0;
  readonly byLabel = new Map<number, Uint8Array[]>();

  /** Returns the text that stands for the value. */
  add(packed: Packed): string {
    if (typeof packed === 'string') return packed;
    const label = this.byLabel.size;
    this.byLabel.set(label, packed.parts);
    this.bytes += sizeOf(packed.parts);
    return labelled(label, packed.json);
  }

  /** The length of a text, with the bytes that it refers to. */
  lengthOf(text: string): number {
    if (this.byLabel.size === 0) return text.length;
    return labelsIn(text).reduce((sum, label) => sum + sizeOf(this.byLabel.get(label)!), text.length);
  }

  labelsIn(text: string): number[] {
    return this.byLabel.size === 0 ? [] : labelsIn(text);
  }
}

/** The value that a text from a blob stands for. */
export function packedIn({ attachments }: Pick<Blob, 'attachments'>, text: string): Packed {
  const found = attachments && parseLabelled(text);
  return found ? { json: found.json, parts: attachments.byLabel.get(found.label)! } : text;
}

/** A blob of one value, or of the one line that `frame` makes of it. */
export function blobOf(packed: Packed, frame: (text: string) => string = String): Blob {
  const attachments = new Attachments();
  return { text: frame(attachments.add(packed)), attachments };
}

export function hasBytes({ text, attachments }: Blob): boolean {
  return attachments !== undefined && attachments.labelsIn(text).length > 0;
}

/** A text among these pieces stands for its UTF-8, which is made only when it is written. */
export function encodeBlob({ text, attachments }: Blob): (string | Uint8Array)[] {
  const values = attachments?.labelsIn(text).map((label) => [label, attachments.byLabel.get(label)!] as const) ?? [];
  if (values.length === 0) return [text];
  const header: Header = {
    textBytes: Buffer.byteLength(text),
    values: values.map(([label, parts]) => [label, parts.map(({ length }) => length)]),
  };
  return [`\0${writeForm(header)}\n`, text, ...values.flatMap(([, parts]) => parts)];
}

export function decodeBlob(stored: Buffer): Blob {
  if (stored[0] !== 0) return { text: stored.toString() };
  let at = stored.indexOf('\n') + 1;
  const { textBytes, values } = readForm<Header>(stored.toString('utf8', 1, at), 'A stored value');
  const take = (length: number): Buffer => stored.subarray(at, (at += length));
  const [text, attachments] = [take(textBytes).toString(), new Attachments()];
  for (const [label, lengths] of values) attachments.byLabel.set(label, lengths.map(take));
  return { text, attachments };
}

export function sizeOf(pieces: (string | Uint8Array)[]): number {
  return pieces.reduce((sum, piece) => sum + Buffer.byteLength(piece), 0);
}
