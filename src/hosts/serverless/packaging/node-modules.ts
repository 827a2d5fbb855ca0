import { join } from 'node:path';
import { DreyError } from '../../../core/errors.ts';
import { filesOf, findPackage, isOptionalFor, type Package } from './packages.ts';
import { binaryKindOf, fetchPackage, fits, isNamedFor, type Architecture } from './platform.ts';

/** A package that goes into the artifact whole. */
export interface Shipped extends Package {
  /** Whoever loads it can do without it. */
  isOptional?: boolean;
  /** Where its dependencies are looked for, if it was fetched and so has none beside it. */
  home?: string;
}

export interface NodeModulesSetup {
  serviceDir: string;
  /** A folder for fetched packages, which must last until their files are read. */
  scratch: string;
  /** With none, the packages are taken as they are installed. */
  architecture: Architecture | undefined;
  isExcluded(place: string): boolean;
}

/** Lays out packages and all that they depend on, with no links. Returns the path of each file by its place in the artifact. */
export async function nodeModulesOf(roots: Shipped[], setup: NodeModulesSetup): Promise<Map<string, string>> {
  const placed = new Map(roots.map((one) => [`node_modules/${one.name}`, one]));
  const files = new Map<string, string>();
  const fetched = new Map<string, Promise<Package>>();
  const fetchOnce = (name: string, version: string): Promise<Package> => {
    const key = `${name}@${version}`;
    if (!fetched.has(key)) fetched.set(key, fetchPackage(name, version, setup.serviceDir, setup.scratch));
    return fetched.get(key)!;
  };

  // The loop also visits what it adds.
  for (const [place, one] of placed) {
    if (setup.isExcluded(`${place}/package.json`)) continue;
    const dependencies = await dependenciesOf(one, setup.architecture, fetchOnce);
    const hasBuild = dependencies.some(({ manifest }) => manifest.cpu);
    for (const path of usableFiles(one, place, hasBuild, setup)) files.set(`${place}/${path}`, join(one.folder, path));
    for (const dependency of dependencies) {
      const nearest = lookUp(placed, place, dependency.name);
      if (nearest?.folder === dependency.folder) continue;
      placed.set(`${nearest ? `${place}/` : ''}node_modules/${dependency.name}`, dependency);
    }
  }
  return files;
}

/** What Node would find in the layout so far. */
function lookUp(placed: Map<string, Shipped>, from: string, name: string): Shipped | undefined {
  const found = placed.get(`${from && `${from}/`}node_modules/${name}`);
  if (found || from === '') return found;
  return lookUp(placed, from.slice(0, Math.max(0, from.lastIndexOf('/node_modules/'))), name);
}

async function dependenciesOf(
  one: Shipped,
  architecture: Architecture | undefined,
  fetchOnce: (name: string, version: string) => Promise<Package>,
): Promise<Shipped[]> {
  const { dependencies, optionalDependencies = {}, peerDependencies } = one.manifest;
  const home = one.home ?? one.folder;
  const installed = Object.keys({ ...peerDependencies, ...dependencies, ...optionalDependencies })
    .flatMap((name) => findPackage(name, home) ?? [])
    .map((found): Shipped => {
      // A build for one platform is optional only so that npm can skip the others.
      const isOptional = one.isOptional || (isOptionalFor(one, found.name) && !found.manifest.cpu);
      return { ...found, isOptional };
    });
  if (!architecture) return installed;

  const unfit = installed.filter(({ name, manifest }) => isOptionalFor(one, name) && !fits(manifest, architecture));
  const usable = installed.filter((found) => !unfit.includes(found));
  const wanted = Object.entries(optionalDependencies).filter(
    ([name]) => isNamedFor(name, architecture) && !usable.some((found) => found.name === name),
  );
  const builds = await Promise.all(
    wanted.map(async ([name, range]): Promise<Shipped[]> => {
      // A package's builds are released together, so the installed one tells which version a range stands for.
      const sibling = unfit.find((found) => optionalDependencies[found.name] === range);
      try {
        return [{ ...(await fetchOnce(name, sibling?.manifest.version ?? range)), home, isOptional: one.isOptional }];
      } catch (error) {
        if (one.isOptional) return [];
        throw error;
      }
    }),
  );
  const all = [...usable, ...builds.flat().filter(({ manifest }) => fits(manifest, architecture))];
  const lacksBuild = unfit.some(({ manifest }) => manifest.cpu) && !all.some(({ manifest }) => manifest.cpu);
  if (!one.isOptional && (lacksBuild || !fits(one.manifest, architecture))) throw noBuild(one, architecture);
  return all;
}

/** Leaves out machine code for other platforms, and refuses a package that has no other. */
function usableFiles(one: Shipped, place: string, hasBuild: boolean, setup: NodeModulesSetup): string[] {
  const { architecture } = setup;
  const paths = filesOf(one).filter((path) => !setup.isExcluded(`${place}/${path}`));
  if (!architecture) return paths;
  const kinds = paths.map((path) => binaryKindOf(join(one.folder, path), architecture));
  if (kinds.includes('foreign') && !kinds.includes('fitting') && !hasBuild && !one.isOptional) {
    throw noBuild(one, architecture, `${place}/${paths[kinds.indexOf('foreign')]}`);
  }
  return paths.filter((_, index) => kinds[index] === undefined || kinds[index] === 'fitting');
}

function noBuild({ name }: Package, architecture: Architecture, file?: string): DreyError {
  return new DreyError(
    'INVALID_APP',
    `The package ${name} has native code, but no build for Linux on ${architecture} is installed or published with it. ` +
      `Install and deploy on such a machine, or change the function's architecture.` +
      (file ? ` If the package works without ${file}, add "!${file}" to package.patterns.` : ''),
  );
}
