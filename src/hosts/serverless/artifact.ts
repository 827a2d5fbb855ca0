import { mkdir, mkdtemp, realpath, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join, posix, relative, resolve } from 'node:path';
import { DreyError } from '../../core/errors.ts';
import { bundle, type Bundle } from './packaging/bundle.ts';
import { moduleOf } from './packaging/entry.ts';
import { withoutInnerNameCalls } from './packaging/names.ts';
import { nodeModulesOf, type Shipped } from './packaging/node-modules.ts';
import { findPackage, isInside, isNative, packageHolding, slashed, type Package } from './packaging/packages.ts';
import { Patterns } from './packaging/patterns.ts';
import { binaryKindOf, type Architecture } from './packaging/platform.ts';
import { traceNeeds } from './packaging/trace.ts';
import { zipOf, type Contents } from './packaging/zip.ts';

export interface ArtifactOptions {
  /** Lambda's. With none, the artifact is for this machine. */
  architecture?: Architecture;
  /** The service's `package.patterns`, and then the function's. */
  patterns?: string[];
  /** Packages that are never bundled. They are shipped if the code imports them, or may do so by a computed name. */
  external?: string[];
  /** Ships all of `external`, whatever the code imports. */
  shipsAllExternal?: boolean;
  warn?: (message: string) => void;
}

/** Writes a handler's zip: one bundled module, its source map, and the files and packages that it needs beside it. */
export async function writeArtifact(
  folder: string,
  handler: string,
  zipPath: string,
  options: ArtifactOptions = {},
): Promise<void> {
  const { architecture, external = [] } = options;
  const serviceDir = await realpath(folder);
  const module = moduleOf(handler);
  const patterns = new Patterns(options.patterns ?? []);
  const added = (
    await patterns.filesIn(serviceDir, (pattern) => options.warn?.(`package.patterns: "${pattern}" matches no file.`))
  ).map((path) => resolve(serviceDir, path));
  const named = external.map((name) => installedPackage(name, serviceDir));

  const shippedWhole = new Map<string, boolean>();
  const isExternal = (one: Package): boolean => {
    if (!shippedWhole.has(one.folder)) shippedWhole.set(one.folder, external.includes(one.name) || isNative(one));
    return shippedWhole.get(one.folder)!;
  };
  const bundleUnder = (root: string): Promise<Bundle> => {
    const pathFromBundle = (file: string): string =>
      posix.relative(`/${posix.dirname(module)}`, `/${placeOf(file, root)}`);
    return bundle({ serviceDir, handler, isExternal, pathFromBundle });
  };

  // Only a bundle tells which files there are to trace, and the trace can then change what is bundled and where.
  const first = await bundleUnder(serviceDir);
  const needs = await traceNeeds(serviceDir, first.inputs, added);
  for (const key of needs.packages.keys()) shippedWhole.set(key, true);
  const isExcluded = (file: string): boolean => patterns.excludes(slashed(relative(serviceDir, file)));
  const files = [...needs.files, ...added].filter((file) => !isExcluded(file));
  const root = files.reduce(folderHolding, serviceDir);
  const bundled = root === serviceDir && needs.packages.size === 0 ? first : await bundleUnder(root);

  const unimported = [...needs.packages.values(), ...(options.shipsAllExternal || needs.loadsByName ? named : [])];
  const scratch = await mkdtemp(join(tmpdir(), 'drey-packages-'));
  try {
    const contents: Contents = await nodeModulesOf(firstOfEachName([...bundled.packages, ...unimported]), {
      serviceDir,
      scratch,
      architecture,
      isExcluded: (place) => patterns.excludes(place),
    });
    for (const file of files) {
      if (!canRun(file, architecture)) continue;
      contents.set(placeOf(file, root), file);
      // The working directory is the top of the artifact, also when the service's own place is lower.
      if (isInside(serviceDir, file)) contents.set(placeOf(file, serviceDir), file);
    }
    // Lambda would load this in place of the bundle.
    contents.delete(`${module}.js`);
    contents.set(`${module}.mjs`, Buffer.from(withoutInnerNameCalls(bundled.code)));
    contents.set(`${module}.mjs.map`, Buffer.from(bundled.sourceMap));
    const zip = zipOf(contents, `The artifact of ${handler}`);
    await mkdir(dirname(zipPath), { recursive: true });
    await writeFile(zipPath, zip);
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}

function installedPackage(name: string, serviceDir: string): Package {
  const found = findPackage(name, serviceDir);
  if (found) return found;
  throw new DreyError(
    'INVALID_CONFIG',
    `custom.drey.external names ${name}, which is not installed. Run: npm install ${name}`,
  );
}

/** Where a file is in the artifact, or would be if it were shipped. */
function placeOf(file: string, root: string): string {
  const path = slashed(isInside(root, file) ? relative(root, file) : file.replace(/^[^\\/]*/, 'outside'));
  return packageHolding(file) ? slashed(file).replace(/.*\/(?=node_modules\/)/, '') : path;
}

/** The lowest folder from `folder` up that holds the file, so that paths such as `../shared/x` stay true. */
function folderHolding(folder: string, file: string): string {
  const isEnough = isInside(folder, file) || packageHolding(file) || folder === dirname(folder);
  return isEnough ? folder : folderHolding(dirname(folder), file);
}

function firstOfEachName(packages: Shipped[]): Shipped[] {
  return packages.filter((one, index) => packages.findIndex(({ name }) => name === one.name) === index);
}

/** A package's builds for other platforms are left out. The app's own addon has no other build to stand in for it. */
function canRun(file: string, architecture: Architecture | undefined): boolean {
  if (!architecture || binaryKindOf(file, architecture) !== 'foreign') return true;
  if (packageHolding(file)) return false;
  if (!file.endsWith('.node')) return true;
  throw new DreyError(
    'INVALID_APP',
    `${file} is not built for Linux on ${architecture}. Build it for that, or leave it out with "!" in package.patterns.`,
  );
}
