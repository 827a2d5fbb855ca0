import { existsSync, readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import picomatch from 'picomatch';

const DREY_ROOT = resolve(fileURLToPath(new URL('../../../..', import.meta.url)));

/** What is read of a package.json. */
export interface Manifest {
  version?: string;
  files?: string[];
  dependencies?: Record<string, string>;
  optionalDependencies?: Record<string, string>;
  peerDependencies?: Record<string, string>;
  peerDependenciesMeta?: Record<string, { optional?: boolean }>;
  os?: string | string[];
  cpu?: string | string[];
  libc?: string | string[];
}

export interface Package {
  /** The name that it is imported by. */
  name: string;
  /** Its real path. */
  folder: string;
  manifest: Manifest;
}

/** The package that an import such as `@scope/name/file.js` names, if it names one. */
export function packageNameOf(specifier: string): string | undefined {
  if (isBuiltin(specifier) || isAbsolute(specifier)) return undefined;
  return /^(@[^/]+\/)?[^./#@:][^/:]*(?=\/|$)/.exec(specifier)?.[0];
}

export function readPackage(name: string, folder: string): Package {
  const path = join(folder, 'package.json');
  const manifest = existsSync(path) ? (JSON.parse(readFileSync(path, 'utf8').trim()) as Manifest) : {};
  return { name, folder: realpathSync(folder), manifest };
}

/** The installed package that Node would find from a folder. */
export function findPackage(name: string, from: string): Package | undefined {
  const folder = findAbove(join('node_modules', name), from);
  return folder && statSync(folder).isDirectory() ? readPackage(name, folder) : undefined;
}

export function findAbove(name: string, from: string): string | undefined {
  if (existsSync(join(from, name))) return join(from, name);
  return from === dirname(from) ? undefined : findAbove(name, dirname(from));
}

/** The installed package that a file is part of. A linked package's files count as the app's own. */
export function packageHolding(file: string): Package | undefined {
  const [, folder, name] = /^(.*\/node_modules\/((?:@[^/]+\/)?[^./][^/]*))\//.exec(slashed(file)) ?? [];
  return folder && name ? readPackage(name, folder) : undefined;
}

/** A package's files, relative to its folder, without the packages installed in it. */
export function filesOf({ folder, manifest }: Package): string[] {
  const walk = (inner: string): string[] =>
    readdirSync(join(folder, inner), { withFileTypes: true }).flatMap((entry) => {
      const path = inner + entry.name;
      if (entry.isDirectory()) return path === 'node_modules' || entry.name === '.git' ? [] : walk(`${path}/`);
      return entry.isFile() || statSync(join(folder, path), { throwIfNoEntry: false })?.isFile() ? [path] : [];
    });
  const files = walk('');
  if (!manifest.files || folder.includes(`${sep}node_modules${sep}`)) return files;
  // A linked package is a working folder, with much in it that would never be published.
  const listed = manifest.files.filter((path) => !path.startsWith('!')).map((path) => path.replace(/^\.?\/|\/$/g, ''));
  const isPublished = picomatch([
    '*.{js,cjs,mjs,json}',
    '**/*.node',
    ...listed.flatMap((path) => [path, `${path}/**`]),
  ]);
  return files.filter((path) => isPublished(path));
}

/** Whether it holds an addon, is made for one platform, or leads to packages that are. */
export function isNative(installed: Package): boolean {
  const { folder, manifest } = installed;
  if (folder === DREY_ROOT) return false;
  const leadsToOne = Object.keys(manifest.optionalDependencies ?? {}).some(
    (name) => findPackage(name, folder)?.manifest.cpu,
  );
  return leadsToOne || manifest.cpu !== undefined || filesOf(installed).some((path) => path.endsWith('.node'));
}

/** Whether a package says that it can do without another. */
export function isOptionalFor({ manifest }: Package, name: string): boolean {
  return name in (manifest.optionalDependencies ?? {}) || manifest.peerDependenciesMeta?.[name]?.optional === true;
}

export function isEngineFile(file: string): boolean {
  return ['dist', 'src'].some((name) => isInside(join(DREY_ROOT, name), file));
}

export function isInside(folder: string, path: string): boolean {
  const inner = relative(folder, path);
  return inner.split(sep)[0] !== '..' && !isAbsolute(inner);
}

export function slashed(path: string): string {
  return path.replaceAll(sep, '/');
}
