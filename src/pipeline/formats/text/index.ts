import { FatalError, messageOf } from '../../../core/errors.ts';
import type { Format, SourceFile } from '../format.ts';
import { type Chunks, contentOf, HEAD_BYTES, headFirst, headOf, joined } from './content.ts';
import { compressionOf } from './compression.ts';
import { readJsonArray } from './json-array.ts';
import { findTable } from './csv-header.ts';
import { rowParser, type Table } from './csv-row.ts';
import { codecOf, encodingOf } from './encoding.ts';
import { checkTextOptions, type TextOptions } from './options.ts';
import { BadRecord, misfit, readRecords, withoutLineEnd } from './records.ts';
import { cutsOf, surveyStretch, type Stretch } from './boundaries.ts';

export { TEXT_OPTIONS, type TextOptions } from './options.ts';

const TEXT_BYTES_MAX = 64 * 2 ** 20;

/** What a file's head decides, once, for all its parts. */
export interface Layout {
  encoding: string;
  from: number;
  /** Unset if it goes to the end of a file that may be compressed. */
  to?: number;
  table?: Table;
}

/** The first of a file has its layout. */
type Finding = { stretch: Stretch; layout?: Layout; size: number } | null;

type Part = 'whole' | (Layout & { to: number });

export type TextKind = 'lines' | 'text' | 'csv' | 'json' | 'json-array';

/** `read` in its two steps, for whoever has a faster way from bytes to items. */
export interface TextFormat extends Format<unknown, Part> {
  /** Gives `use` a part's bytes, unpacked, from its first record on. */
  open<Item>(
    file: SourceFile,
    part: unknown,
    use: (chunks: Chunks, layout: Layout) => AsyncIterable<Item>,
  ): AsyncIterable<Item>;
  /** `check` sees each item, and may throw a BadRecord, which is then given its line. */
  itemsOf(file: SourceFile, chunks: Chunks, layout: Layout, check?: (item: unknown) => void): AsyncIterable<unknown[]>;
}

export function textFormat(
  format: TextKind,
  options: TextOptions,
  parseJson: (text: string) => unknown = JSON.parse,
): TextFormat {
  checkTextOptions(format, options);
  const isWhole = format === 'text' || format === 'json-array';

  async function layoutOf(file: SourceFile, start: Buffer): Promise<Layout> {
    const head = start.subarray(0, HEAD_BYTES);
    const { encoding, from } = encodingOf(file.name, head, options.encoding);
    if (format !== 'csv') return { encoding, from };
    return { encoding, ...(await findTable(file, head, from, await codecOf(encoding), options)) };
  }

  async function* itemsOf(
    file: SourceFile,
    chunks: Chunks,
    layout: Layout,
    check?: (item: unknown) => void,
  ): AsyncGenerator<unknown[]> {
    if (format === 'text') return yield [await textOf(file, chunks, layout)];
    const { encoding, from, table } = layout;
    const jsonLine = (record: string): unknown => jsonOf(record, parseJson);
    const read = table
      ? rowParser(table)
      : format === 'json'
        ? jsonLine
        : format === 'lines'
          ? withoutLineEnd
          : parseJson;
    const checked = (record: string): unknown => {
      const item = read(record);
      if (item !== undefined) check!(item);
      return item;
    };
    const reading = {
      file,
      codec: await codecOf(encoding),
      from,
      delimiter: table?.delimiter,
      parse: check ? checked : read,
    };
    yield* (format === 'json-array' ? readJsonArray : readRecords)(chunks, reading);
  }

  async function* open<Item>(
    file: SourceFile,
    given: unknown,
    use: (chunks: Chunks, layout: Layout) => AsyncIterable<Item>,
  ): AsyncGenerator<Item> {
    const part = (given ?? 'whole') as Part;
    if (part !== 'whole') return yield* use(file.read(part.from, part.to), part);
    const content = headFirst(contentOf(file), HEAD_BYTES);
    try {
      const start = (await content.next()).value!;
      const layout = await layoutOf(file, start);
      yield* use(joined(start.subarray(layout.from), content), layout);
    } finally {
      await content.return(undefined);
    }
  }

  /** Null for a file that cannot be cut. */
  async function layoutToCut(file: SourceFile): Promise<Layout | null> {
    const head = await headOf(file.read(0, Math.min(HEAD_BYTES, file.size)), HEAD_BYTES);
    return compressionOf(head) ? null : layoutOf(file, head);
  }

  async function survey(file: SourceFile, layout: Layout | null, from: number, to: number): Promise<Finding> {
    if (!layout) return null;
    const stretch = await surveyStretch(
      file,
      layout.from,
      [from, to],
      await codecOf(layout.encoding),
      layout.table?.delimiter,
    );
    return { stretch, layout: from === 0 ? layout : undefined, size: file.size };
  }

  function settle(findings: Finding[]): Part[] {
    if (!findings[0]) return ['whole'];
    const stretches = findings.map((finding) => finding!.stretch);
    const { size } = findings[0];
    const cuts = cutsOf(stretches, size);
    return cuts.length === 0
      ? ['whole']
      : cuts.map((from, i) => ({ ...findings[0]!.layout!, from, to: cuts[i + 1] ?? size }));
  }

  return {
    async split(file, splitBytes) {
      if (isWhole || file.size <= splitBytes) return ['whole'];
      const [layout, findings] = [await layoutToCut(file), [] as Finding[]];
      for (let from = 0; from < file.size; from += splitBytes)
        findings.push(await survey(file, layout, from, from + splitBytes));
      return settle(findings);
    },
    survey: isWhole
      ? undefined
      : { run: async (file, from, to) => survey(file, await layoutToCut(file), from, to), settle },
    read: (file, part) => open(file, part, (chunks, layout) => itemsOf(file, chunks, layout)),
    open,
    itemsOf,
  };
}

function jsonOf(record: string, parseJson: (text: string) => unknown): unknown {
  // Trimming also drops the byte-order marks of files that were joined end to end.
  const line = record.trim();
  try {
    return line === '' ? undefined : parseJson(line);
  } catch (error) {
    // The parser's message may quote the line, which may hold anything.
    const position = /at position (\d+)/.exec(messageOf(error))?.[1];
    const where = position === undefined ? '' : ` at character ${Number(position) + 1}`;
    throw new BadRecord(
      `not valid JSON${where}. Each line must hold one whole value; read a JSON document with format: 'json-array' if it is an array, or else 'text'`,
    );
  }
}

async function textOf(file: SourceFile, chunks: Chunks, { encoding, from }: Layout): Promise<string> {
  const bytes = await headOf(chunks, TEXT_BYTES_MAX + 1);
  if (bytes.length > TEXT_BYTES_MAX)
    throw new FatalError(
      `${file.name} is over the limit of ${TEXT_BYTES_MAX / 2 ** 20} MiB for one item. Read it with format: 'lines'.`,
    );
  const codec = await codecOf(encoding);
  const text = codec.decoder(bytes)(0, bytes.length);
  if (text !== undefined) return text.replace(/\r\n?/g, '\n');
  // Reading it again line by line throws an error that names the bad line.
  for await (const _ of readRecords([bytes], { file, codec, from, delimiter: undefined, parse: () => undefined }));
  throw new FatalError(`${file.name}: ${misfit(codec)}.`);
}
