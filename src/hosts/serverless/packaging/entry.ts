import { existsSync } from 'node:fs';
import { join, posix } from 'node:path';
import type { StdinOptions } from 'esbuild';

const EXTENSIONS = ['.tsx', '.ts', '.mts', '.cts', '.js', '.mjs', '.cjs'];

/** The module of a handler such as `functions/api.handler`. */
export function moduleOf(handler: string): string {
  return posix.normalize(handler.replace(/\.[^./]+$/, ''));
}

/** The file that holds a handler. */
export function sourceOf(serviceDir: string, handler: string): string | undefined {
  return EXTENSIONS.map((extension) => join(serviceDir, moduleOf(handler) + extension)).find(existsSync);
}

/** An entry point that exports the handler by name, which a bundle of CommonJS would not do by itself. */
export function entryOf(serviceDir: string, handler: string): StdinOptions {
  const source = sourceOf(serviceDir, handler) ?? `./${moduleOf(handler)}`;
  const name = handler.slice(handler.lastIndexOf('.') + 1);
  return { contents: `export { ${name} } from ${JSON.stringify(source)};`, resolveDir: serviceDir };
}
