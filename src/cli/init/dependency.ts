import { existsSync, readFileSync } from 'node:fs';
import { join, resolve, sep } from 'node:path';

interface Manifest {
  dependencies?: Record<string, string>;
  devDependencies?: Record<string, string>;
  packages?: Record<string, { resolved?: string }>;
}

const GIT_OR_URL = /^(git\+\w+:|git:|git@|github:|gitlab:|bitbucket:|https?:)/;

/**
 * How a new app names the copy of Drey in `root`: by the git URL or tarball that it came from, or else by its folder.
 * Never by a version, which would fetch whatever has this name on the registry.
 */
export function dependencyOn(root: string): string {
  const at = root.indexOf(`${sep}node_modules${sep}`);
  if (at === -1) return `file:${root}`;

  // npx too keeps a package.json beside its node_modules. With --no-save there is only npm's own record.
  const host = root.slice(0, at + 1);
  const { dependencies, devDependencies } = readManifest(join(host, 'package.json'));
  const { packages } = readManifest(join(host, 'node_modules/.package-lock.json'));
  for (const source of [dependencies?.drey, devDependencies?.drey, packages?.['node_modules/drey']?.resolved]) {
    if (typeof source !== 'string') continue;
    if (GIT_OR_URL.test(source)) return source;
    if (!source.startsWith('file:')) continue;
    const path = resolve(host, source.slice('file:'.length));
    if (existsSync(path)) return `file:${path}`;
  }
  return `file:${root}`;
}

function readManifest(path: string): Manifest {
  try {
    return { ...(JSON.parse(readFileSync(path, 'utf8').trim()) as Manifest) };
  } catch {
    // A global install has neither file.
    return {};
  }
}
