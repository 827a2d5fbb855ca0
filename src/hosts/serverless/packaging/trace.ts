import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, parse, resolve } from 'node:path';
import { nodeFileTrace, resolve as resolveImport } from '@vercel/nft';
import { transform } from 'esbuild';
import { escapePath, glob } from 'tinyglobby';
import type { Bundle } from './bundle.ts';
import { COMPUTED_LOAD, usesLocation } from './location.ts';
import type { Shipped } from './node-modules.ts';
import {
  findAbove,
  findPackage,
  isEngineFile,
  isInside,
  isOptionalFor,
  packageHolding,
  packageNameOf,
  type Package,
} from './packages.ts';

const SCRIPT = /\.[cm]?[jt]sx?$/;
/** A string that ends in the name of a script that Node can run as it is. */
const SCRIPT_NAME = /(?<=['"`/])[\w.-]+\.[cm]?js(?=['"`])/g;

/** What code reaches for at run time, besides what is bundled. */
export interface Needs {
  /** The app's own files. */
  files: Set<string>;
  /** Packages to ship whole, by their folders. */
  packages: Map<string, Shipped>;
  /** Whether the app's own code loads a module whose name it computes. */
  loadsByName: boolean;
}

/** `extraScripts` are shipped in any case. They are followed if the app may load one by a computed name. */
export async function traceNeeds(serviceDir: string, inputs: Bundle['inputs'], extraScripts: string[]): Promise<Needs> {
  const needs: Needs = { files: new Set(), packages: new Map(), loadsByName: false };
  const ship = (one: Shipped): void => {
    if (!one.isOptional || !needs.packages.has(one.folder)) needs.packages.set(one.folder, one);
  };
  const note = ({ files, packages }: References): void => {
    packages.forEach(ship);
    for (const file of files) {
      const holder = packageHolding(file);
      if (holder) ship(holder);
      else needs.files.add(file);
    }
  };

  const loaderFolders = new Set<string>();
  const scriptNames = new Set<string>();
  for (const [file, followed] of inputs) {
    if (!SCRIPT.test(file) || isEngineFile(file) || !existsSync(file)) continue;
    const source = await readFile(file, 'utf8');
    const isOwn = !/[\\/]node_modules[\\/]/.test(file);
    if (!isOwn && !usesLocation(source)) continue;
    needs.loadsByName ||= isOwn && (COMPUTED_LOAD.test(source) || source.includes('createRequire'));
    if (isOwn && COMPUTED_LOAD.test(source)) loaderFolders.add(dirname(file));
    if (isOwn) {
      const imported = new Set([...followed].map((id) => basename(id)));
      for (const name of source.match(SCRIPT_NAME) ?? []) if (!imported.has(name)) scriptNames.add(name);
    }
    const isBundled = (id: string): boolean => followed.has(id) || (inputs.has(id) && /\bimport\s*\(/.test(source));
    const found = await referencesOf(file, source, serviceDir, isBundled);
    const holder = packageHolding(file);
    const isShadowed = ({ name, folder }: Package): boolean =>
      (findPackage(name, serviceDir)?.folder ?? folder) !== folder;
    if (!holder) note(found);
    // A package that names one of its files is likely to read others by names that cannot be traced.
    else if (found.files.length > 0 || found.packages.some(isShadowed)) ship(holder);
    else for (const one of found.packages) ship({ ...one, isOptional: isOptionalFor(holder, one.name) });
  }

  const scripts = [...extraScripts, ...(await scriptsNamed(scriptNames, loaderFolders))];
  const loadable = scripts.filter((file) => /\.[cm]?js$/.test(file) && !inputs.has(file) && !packageHolding(file));
  if (needs.loadsByName) for (const file of loadable) needs.files.add(file);
  // A shipped script is run by Node itself, so all that it imports must be there. The loop also visits what it adds.
  for (const file of needs.files) {
    if (!SCRIPT.test(file)) continue;
    note(await referencesOf(file, await readFile(file, 'utf8'), serviceDir, () => false));
    const manifest = findAbove('package.json', dirname(file));
    if (manifest) needs.files.add(manifest);
  }
  return needs;
}

/** A computed name cannot be followed, but its last part is often spelt out somewhere in the app. */
async function scriptsNamed(names: Set<string>, folders: Set<string>): Promise<string[]> {
  if (names.size === 0) return [];
  const patterns = [...names].map((name) => `**/${escapePath(name)}`);
  const found = [...folders].map((cwd) => glob(patterns, { cwd, absolute: true, ignore: ['**/node_modules/**'] }));
  return (await Promise.all(found)).flat().map((file) => resolve(file));
}

interface References {
  files: string[];
  packages: Package[];
}

/** What one file names. */
async function referencesOf(
  file: string,
  source: string,
  serviceDir: string,
  isBundled: (id: string) => boolean,
): Promise<References> {
  const packages: Package[] = [];
  const base = parse(file).root;
  const holder = packageHolding(file);
  // An absolute path such as /etc/hosts means the file on Lambda, and must not take this machine's along.
  const reach = holder ? [holder.folder] : [serviceDir, highestNamed(file, source)];
  const code = /\.[cm]?js$/.test(file) ? source : await withoutTypes(file, source);
  const { fileList, reasons } = await nodeFileTrace([file], {
    base,
    processCwd: serviceDir,
    depth: 1,
    mixedModules: true,
    ignore: (path) =>
      !reach.some((folder) => isInside(folder, join(base, path))) || /(^|[\\/])\.(serverless|git)[\\/]/.test(path),
    readFile: (path) => (path === file ? Promise.resolve(code) : readFile(path).catch(() => null)),
    resolve(id, parent, job, isRequire) {
      const name = packageNameOf(id);
      if (isBundled(isAbsolute(id) ? resolve(id) : id)) return Promise.resolve([]);
      if (!name) return resolveImport(id, parent, job, isRequire);
      const found = findPackage(name, dirname(parent));
      if (found) packages.push(found);
      return Promise.resolve([]);
    },
  });
  // Nearly every use of import.meta.url names the file itself, but only a thread or a child needs it there.
  const runsItself = /\b(Worker|fork)\(\s*(new URL\(|fileURLToPath\()?(__filename|import\.meta)/.test(source);
  const files = [...fileList]
    .filter((path) => reasons.get(path)?.type.some((type) => type !== 'resolve'))
    .map((path) => join(base, path))
    .filter((path) => path !== file || runsItself);
  return { files, packages };
}

/** The highest folder to which a path in the source climbs. */
function highestNamed(file: string, source: string): string {
  const climbs = source.match(/(?<=['"`/])(\.\.['"`/][\s,'"`]*)+/g) ?? [];
  const levels = Math.max(0, ...climbs.map((climb) => climb.split('..').length - 1));
  return resolve(dirname(file), '../'.repeat(levels));
}

/** A file that does not parse is data, such as a template, and names nothing. */
function withoutTypes(file: string, source: string): Promise<string> {
  const tsconfigRaw = { compilerOptions: { experimentalDecorators: true } };
  return transform(source, { loader: file.endsWith('x') ? 'tsx' : 'ts', target: 'node20', tsconfigRaw }).then(
    ({ code }) => code,
    () => '',
  );
}
