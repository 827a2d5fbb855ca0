import { isUtf8 } from 'node:buffer';
import { FatalError, isFatalError, messageOf } from '../../core/errors.ts';
import { integerOf } from './exact.ts';
import type { SourceFile } from './format.ts';

/** Blames the file for whatever goes wrong in decoding it. A fault of the store passes as it is, to be retried. */
export function watchForDamage(
  source: SourceFile,
  kind: string,
): { file: SourceFile; blame(this: void, error: unknown): never } {
  let fault: unknown;
  async function* read(from?: number, to?: number): AsyncGenerator<Buffer> {
    try {
      yield* source.read(from, to);
    } catch (error) {
      throw (fault = error);
    }
  }
  return {
    file: { ...source, read },
    blame(error) {
      if (fault !== undefined || isFatalError(error)) throw fault ?? error;
      throw new FatalError(
        `${source.name} is damaged, or is not ${kind} (${messageOf(error).slice(0, 200)}). Replace it, or leave it out with a glob.`,
      );
    },
  };
}

/** A decoded value as plain data, with an integer as a number wherever that is exact. */
export function plainOf(value: unknown, bytesAsText: boolean): unknown {
  if (typeof value === 'bigint') return integerOf(value);
  if (typeof value !== 'object' || value === null || value instanceof Date) return value ?? null;
  if (Array.isArray(value)) return value.map((item) => plainOf(item, bytesAsText));
  if (value instanceof Uint8Array)
    return bytesAsText && isUtf8(value) ? Buffer.from(value).toString() : Buffer.from(value);
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, plainOf(item, bytesAsText)]));
}
