import type { AsyncBuffer, FileMetaData } from 'hyparquet';
import { DreyError, FatalError } from '../../core/errors.ts';
import { inBatches } from '../plan/flow.ts';
import { watchForDamage } from './binary.ts';
import type { TimeOptions } from './exact.ts';
import type { Format, SourceFile } from './format.ts';
import { bareMetadata, keyOf, structReader } from './parquet-values.ts';

export const FOOTER_GUESS_BYTES = 64 * 1024;

/** The row groups from one index up to, but not including, another. */
export type Groups = [from: number, to: number];

export function checkColumns(columns: unknown, caller: string): string[] | undefined {
  if (columns === undefined) return undefined;
  if (Array.isArray(columns) && columns.length > 0 && columns.every((name) => typeof name === 'string')) return columns;
  throw new DreyError('INVALID_ARGUMENT', `The columns of ${caller} must be an array of one or more names.`);
}

export function rangesOf(file: SourceFile): AsyncBuffer {
  return {
    byteLength: file.size,
    async slice(from: number, to: number = file.size): Promise<ArrayBuffer> {
      if (from < 0 || to > file.size) throw new Error('it points outside itself');
      const bytes = new Uint8Array(to - from);
      let at = 0;
      for await (const chunk of file.read(from, to)) {
        bytes.set(chunk, at);
        at += chunk.length;
      }
      return bytes.buffer;
    },
  };
}

export function parquetFormat(chosen: unknown, times: TimeOptions = {}): Format<unknown, Groups> {
  const columns = checkColumns(chosen, 'fromFiles');

  async function metadataOf(file: SourceFile): Promise<FileMetaData> {
    const { parquetMetadataAsync, parquetSchema } = await import('hyparquet');
    const metadata = await parquetMetadataAsync(rangesOf(file), { initialFetchSize: FOOTER_GUESS_BYTES });
    const names = parquetSchema(metadata).children.map(({ element }) => element.name);
    const missing = columns?.find((name) => !names.includes(name) && !file.partition?.has(name));
    if (missing !== undefined)
      throw new FatalError(`${file.name} has no column "${missing}". It has: ${names.join(', ')}.`);
    return metadata;
  }

  return {
    async split(source, splitBytes) {
      const { file, blame } = watchForDamage(source, 'Parquet');
      const parts: Groups[] = [];
      let roomBytes = 0;
      for (const [index, group] of (await metadataOf(file).catch(blame)).row_groups.entries()) {
        if (roomBytes <= 0) {
          parts.push([index, index]);
          roomBytes = splitBytes;
        }
        parts.at(-1)![1]++;
        roomBytes -= Number(group.total_compressed_size ?? group.total_byte_size);
      }
      return parts;
    },
    async *read(source, [from, to] = [0, Infinity]) {
      const { parquetReadObjects, parquetSchema } = await import('hyparquet');
      const { compressors } = await import('hyparquet-compressors');
      const { file, blame } = watchForDamage(source, 'Parquet');
      const metadata = await metadataOf(file).catch(blame);
      const root = parquetSchema(metadata);
      const names = root.children.map(({ element }) => element.name);
      const places = columns?.map((name) => names.indexOf(name)).filter((place) => place >= 0) ?? [...names.keys()];
      const read = structReader(root, times, places);
      const options = {
        file: rangesOf(file),
        metadata: bareMetadata(metadata, root),
        // With no column, the library would not count the rows.
        columns: (places.length > 0 ? places : [0]).map(keyOf),
        compressors,
        utf8: false,
        parsers: { timestampFromNanoseconds: (nanoseconds: bigint): bigint => nanoseconds },
      };
      let rowEnd = 0;
      for (const [index, group] of metadata.row_groups.slice(0, to).entries()) {
        const rowStart = rowEnd;
        rowEnd += Number(group.num_rows);
        if (index < from || rowEnd === rowStart) continue;
        const rows = await parquetReadObjects({ ...options, rowStart, rowEnd }).catch(blame);
        for (const batch of inBatches(rows)) yield (batch as never[]).map(read);
      }
    },
  };
}
