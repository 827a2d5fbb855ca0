import { readFileSync, realpathSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, extname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { TsConfigResult } from 'get-tsconfig';
import { DreyError } from '../../core/errors.ts';

const ROOT = fileURLToPath(new URL('../../../', import.meta.url));
const EXTENSIONS = ['.ts', '.tsx', '.mts', '.cts', '.js', '.jsx', '.mjs', '.cjs'];

const load = createRequire(import.meta.url);
const tsconfigs = (): typeof import('get-tsconfig') => load('get-tsconfig') as typeof import('get-tsconfig');
const tsconfigCache = new Map<string, string>();

/** The real path of an app's module. */
export function findEntry(path: string): string {
  const refuse = (cause: string): DreyError =>
    new DreyError('INVALID_APP', `The app ${path} ${cause}. Name a .ts, .js or .mjs file that exports tasks.`);
  let entry: string;
  try {
    entry = realpathSync(path);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw refuse(code === 'ENOENT' ? `does not exist (looked for ${resolve(path)})` : `cannot be read (${code})`);
  }
  if (statSync(entry).isDirectory()) throw refuse('is a folder');
  if (!EXTENSIONS.includes(extname(entry))) throw refuse('is neither TypeScript nor JavaScript');
  return entry;
}

export function isTypeScript(path: string): boolean {
  return /\.[cm]?tsx?$/.test(path);
}

/** Whether a file that one of the app's own files imports is its own too, and not a package's for Node to load. */
export function isOwn(path: string, importer: string): boolean {
  if (isTypeScript(path)) return true;
  if (!EXTENSIONS.includes(extname(path)) || path.startsWith(join(ROOT, 'dist', sep))) return false;
  const installed = installedPackageOf(path);
  return installed === undefined || installed === installedPackageOf(importer);
}

function installedPackageOf(path: string): string | undefined {
  return /^.*\/node_modules\/(@[^/]+\/)?[^/]+/.exec(path.replaceAll(sep, '/'))?.[0];
}

export function tsconfigOf(path: string): TsConfigResult | undefined {
  try {
    return tsconfigs().getTsconfig(dirname(path), 'tsconfig.json', tsconfigCache) ?? undefined;
  } catch {
    // It may extend a package that only a developer's machine has.
    return undefined;
  }
}

/** An app gets the copy of Drey that is running it, whatever is installed beside it. */
export function resolveDrey(specifier: string, importer: string): string | undefined {
  if (!/^drey(\/|$)/.test(specifier)) return undefined;
  const { exports } = load(join(ROOT, 'package.json')) as { exports: Record<string, string | { default: string }> };
  const target = exports[specifier.replace('drey', '.')];
  if (target !== undefined) return join(ROOT, typeof target === 'string' ? target : target.default);
  const names = Object.keys(exports).map((key) => key.replace('.', 'drey'));
  throw refusal(specifier, importer, `Drey has no entry point "${specifier}". It has: ${names.join(', ')}.`);
}

/** What TypeScript allows and Node does not: no extension, ".js" for ".ts", a folder, and the `paths` of a tsconfig. */
export function resolveAsTypeScript(specifier: string, importer: string): string | undefined {
  const isPath = specifier.startsWith('.') || isAbsolute(specifier);
  const tsconfig = isPath ? undefined : tsconfigOf(importer);
  const aliased = (tsconfig && tsconfigs().createPathsMatcher(tsconfig)?.(specifier)) ?? [];
  for (const base of isPath ? [resolve(dirname(importer), specifier)] : aliased) {
    const asTypeScript = ['ts', 'tsx'].map((ending) => base.replace(/(?<=\.[cm]?)jsx?$/, ending));
    const extended = [base, join(base, 'index')].flatMap((stem) => [...EXTENSIONS, '.json'].map((end) => stem + end));
    const found = [base, ...asTypeScript, ...extended].find(isFile);
    if (found) return realpathSync(found);
  }
  return undefined;
}

export function unresolved(specifier: string, importer: string): DreyError {
  return refusal(specifier, importer, `Could not resolve "${specifier}". Check the path, or install the package.`);
}

function refusal(specifier: string, importer: string, message: string): DreyError {
  const lines = isFile(importer) ? readFileSync(importer, 'utf8').split('\n') : [];
  const at = lines.findIndex((line) => line.includes(`'${specifier}'`) || line.includes(`"${specifier}"`));
  return new DreyError('INVALID_APP', `${relative('.', importer)}${at < 0 ? '' : `, line ${at + 1}`}: ${message}`);
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
