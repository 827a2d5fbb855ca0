import { RECORD_BYTES_MAX } from './boundaries.ts';
import type { Chunks } from './content.ts';
import { BadRecord, faultAt, misfit, type Reading } from './records.ts';

const [QUOTE, BACKSLASH, COMMA] = [34, 92, 44];
const STEP_BYTES = 2 ** 16;

/** The items of the one array that a file holds, however its lines fall. It keeps only the item at hand. */
export async function* readJsonArray(chunks: Chunks, { file, codec, from, parse }: Reading): AsyncGenerator<unknown[]> {
  let place: 'before' | 'within' | 'after' = 'before';
  let [depth, count, isQuoted, isEscaped] = [0, 0, false, false];
  /** The bytes of the item at hand that earlier steps brought, and the offset at which it starts. */
  let [held, start]: [Buffer[], number] = [[], from];
  let [offset, odd]: [number, Buffer] = [from, Buffer.alloc(0)];
  const fail = async (at: number, cause: string): Promise<never> =>
    Promise.reject(await faultAt(file, codec, at, cause));

  for await (const chunk of chunks) {
    for (let step = 0; step < chunk.length; step += STEP_BYTES) {
      const bytes = Buffer.concat([odd, chunk.subarray(step, step + STEP_BYTES)]);
      const [units, items] = [codec.units(bytes), [] as unknown[]];
      for (let i = 0; i < units.length; i++) {
        const code = units.charCodeAt(i);
        if (isQuoted) {
          isQuoted = isEscaped || code !== QUOTE;
          isEscaped = !isEscaped && code === BACKSLASH;
          continue;
        }
        if (code === 32 || code === 10 || code === 13 || code === 9) continue;
        const at = offset + i * codec.unitBytes;
        if (place === 'after')
          return await fail(at, "there is more after the array. For a value on each line, use format: 'json'");
        if (place === 'before') {
          if (units[i] !== '[')
            return await fail(
              at,
              "it does not begin an array. Read JSON Lines with format: 'json', and another document with format: 'text'",
            );
          [place, start] = ['within', at + codec.unitBytes];
        } else if (code === QUOTE) isQuoted = true;
        else if (units[i] === '[' || units[i] === '{') depth++;
        else if (depth > 0) depth -= Number(units[i] === ']' || units[i] === '}');
        else if (code === COMMA || units[i] === ']') {
          const item = Buffer.concat([...held, bytes.subarray(Math.max(0, start - offset), at - offset)]);
          const text = codec.decoder(item)(0, item.length);
          if (text === undefined) return await fail(start, misfit(codec));
          try {
            if (code === COMMA || count > 0 || text.trim() !== '') items.push(parse(text));
          } catch (error) {
            // The parser's message may quote the item, which may hold anything.
            return await fail(
              start + (text.length - text.trimStart().length) * codec.unitBytes,
              error instanceof BadRecord ? error.message : `item ${count + 1} is not valid JSON`,
            );
          }
          [held, start, count, place] = [[], at + codec.unitBytes, count + 1, code === COMMA ? 'within' : 'after'];
        }
      }
      const length = units.length * codec.unitBytes;
      if (place === 'within') held.push(bytes.subarray(Math.max(0, start - offset), length));
      [offset, odd] = [offset + length, bytes.subarray(length)];
      if (place === 'within' && offset - start > RECORD_BYTES_MAX)
        return await fail(
          start,
          `item ${count + 1} is over the limit of ${RECORD_BYTES_MAX / 2 ** 20} MiB. Look for a quote or a bracket that is never closed`,
        );
      if (items.length > 0) yield items;
    }
  }
  if (place === 'within') await fail(offset, 'the array is never closed. Copy the file again');
}
