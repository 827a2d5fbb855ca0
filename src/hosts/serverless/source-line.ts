import { existsSync, readFileSync } from 'node:fs';
import { SourceMap, type SourceMapPayload, type SourceMapping } from 'node:module';
import { isAbsolute, join, posix, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { strFromU8, unzipSync } from 'fflate';
import { isEngineFile, slashed } from './packaging/packages.ts';

const FRAME = /^\s*at (?:async )?(?:.*? \()?(.+):(\d+):(\d+)\)?$/;

interface Frame {
  file: string;
  line: number;
  column: number;
}

/** The first of the app's own lines in a deployed function's stack, as `tasks.ts:3: TEXT`, source-mapped or not. */
export function deployedOwnLine(
  serviceDir: string,
  zipPath: string,
  module: string,
  stack: string[],
): string | undefined {
  const name = `${module}.mjs.map`;
  const bytes = existsSync(zipPath) && unzipSync(readFileSync(zipPath), { filter: (file) => file.name === name })[name];
  if (!bytes) return undefined;
  const payload = JSON.parse(strFromU8(bytes)) as SourceMapPayload;
  const map = new SourceMap(payload);
  const fromService = (source: string): string => posix.join(posix.dirname(module), decodeURIComponent(source));
  const sources = payload.sources.map(fromService).sort((a, b) => b.length - a.length);

  const frames = framesOf(stack).flatMap((frame): Frame[] => {
    const entry: Partial<SourceMapping> = frame.file.endsWith(`/${module}.mjs`)
      ? map.findEntry(frame.line - 1, frame.column - 1)
      : {};
    if (entry.originalSource !== undefined) {
      return [{ ...frame, file: join(serviceDir, fromService(entry.originalSource)), line: entry.originalLine! + 1 }];
    }
    const source = sources.find((path) => frame.file.endsWith(`/${path.replace(/^(\.\.\/)+/, '')}`));
    return source ? [{ ...frame, file: join(serviceDir, source) }] : [];
  });
  return firstOwn(serviceDir, frames);
}

function framesOf(stack: string[]): Frame[] {
  return stack.flatMap((text) => {
    const [, file, line, column] = FRAME.exec(text) ?? [];
    if (!file) return [];
    return {
      file: slashed(file.startsWith('file:') ? fileURLToPath(file) : file),
      line: Number(line),
      column: Number(column),
    };
  });
}

function firstOwn(serviceDir: string, frames: Frame[]): string | undefined {
  const own = frames.find(
    ({ file }) => isAbsolute(file) && !file.includes('node_modules') && !isEngineFile(file) && existsSync(file),
  );
  if (!own) return undefined;
  const text = readFileSync(own.file, 'utf8').split('\n')[own.line - 1] ?? '';
  return `${slashed(relative(serviceDir, own.file))}:${own.line}: ${text.trim().slice(0, 200)}`;
}
