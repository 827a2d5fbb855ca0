import { FatalError } from '../../../core/errors.ts';
import type { SourceFile } from '../format.ts';
import { blocksOf, RECORD_BYTES_MAX } from './boundaries.ts';
import { type Chunks, contentOf } from './content.ts';
import type { Codec } from './encoding.ts';

/** What is wrong with a record, from code that does not know where it stands. */
export class BadRecord extends Error {}

export interface Reading {
  file: SourceFile;
  codec: Codec;
  /** The offset of the first byte to be read. */
  from: number;
  delimiter: string | undefined;
  /** Takes a record with its line end. Returns undefined for one that holds no item. */
  parse: (record: string) => unknown;
}

export async function* readRecords(chunks: Chunks, reading: Reading): AsyncGenerator<unknown[]> {
  const { file, codec, delimiter, parse } = reading;
  let offset = reading.from;
  for await (const { bytes, ends } of blocksOf(chunks, codec, delimiter)) {
    // Each record is decoded alone: a slice of a decoded block would keep the whole block alive.
    const decode = codec.decoder(bytes);
    const items: unknown[] = [];
    let start = 0;
    try {
      for (const end of ends) {
        if (end - start > RECORD_BYTES_MAX) throw tooLong(delimiter !== undefined);
        const record = decode(start, end);
        if (record === undefined) throw new BadRecord(misfit(codec));
        const item = parse(record);
        if (item !== undefined) items.push(item);
        start = end;
      }
    } catch (error) {
      throw error instanceof BadRecord ? await faultAt(file, codec, offset + start, error.message) : error;
    }
    offset += start;
    if (items.length > 0) yield items;
  }
}

export function withoutLineEnd(record: string): string {
  let end = record.length;
  if (record.charCodeAt(end - 1) === 10) end--;
  if (record.charCodeAt(end - 1) === 13) end--;
  return record.slice(0, end);
}

export function misfit(codec: Codec): string {
  return `its bytes are not ${codec.name}. Set encoding to the file's own, such as "windows-1252", or save it as UTF-8`;
}

function tooLong(isCsv: boolean): BadRecord {
  const advice = isCsv
    ? 'Look for a quote that is never closed, or shorten it'
    : "Break it into shorter lines, or read a JSON array with format: 'json-array'";
  return new BadRecord(`the record is over the limit of ${RECORD_BYTES_MAX / 2 ** 20} MiB. ${advice}`);
}

/** Lines are counted only here, by reading up to the record again, so that no split needs to know its first line. */
export async function faultAt(file: SourceFile, codec: Codec, offset: number, cause: string): Promise<FatalError> {
  async function* before(): AsyncGenerator<Buffer> {
    let leftBytes = offset;
    for await (const chunk of contentOf(file)) {
      yield chunk.subarray(0, leftBytes);
      if ((leftBytes -= chunk.length) <= 0) return;
    }
  }
  let line = 1;
  // A byte-order mark alone is no line.
  for await (const { bytes, ends } of blocksOf(before(), codec, undefined))
    line += ends.length - (/[\r\n]/.test(codec.units(bytes.subarray(-codec.unitBytes))) ? 0 : 1);
  return new FatalError(`${file.name}, line ${line}: ${cause}.`);
}
