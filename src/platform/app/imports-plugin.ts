import { existsSync, readFileSync } from 'node:fs';
import { createRequire, isBuiltin } from 'node:module';
import { sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type { OnResolveArgs, OnResolveResult, Plugin, PluginBuild } from 'esbuild';
import { resolve as resolveImport } from 'import-meta-resolve';

const OWN_ROOT = new URL('../../../', import.meta.url);
const OWN_DIST = fileURLToPath(new URL('dist/', OWN_ROOT));
const REQUIRED = 'drey-required';
const ASKED_BY_PLUGIN = Symbol('asked by the plugin');

/** Bundles an app's own files, and points every other import at the file that Node would load for it. */
export function importsPlugin(entry: string): Plugin {
  return {
    name: 'drey-imports',
    setup(build: PluginBuild): void {
      build.onResolve({ filter: /^/, namespace: REQUIRED }, ({ path }) => ({ path, external: true }));
      build.onLoad({ filter: /^/, namespace: REQUIRED }, ({ path }) => ({
        contents: `export * from ${JSON.stringify(pathToFileURL(path).href)};`,
      }));

      build.onResolve({ filter: /^/ }, async (request) => {
        if (request.kind === 'entry-point' || request.pluginData === ASKED_BY_PLUGIN) return undefined;
        if (isBuiltin(request.path)) return { path: request.path, external: true };
        if (/^drey(\/|$)/.test(request.path)) return resolveOwn(request);
        const file = resolveAsNode(request) ?? (await resolveAsBundler(build, request));
        if (file === undefined) return undefined;
        if (staysOutside(file, entry)) return external(file, request);
        return request.path.startsWith('file:') ? { path: file } : undefined;
      });
    },
  };
}

function resolveOwn(request: OnResolveArgs): OnResolveResult {
  const manifest = readFileSync(new URL('package.json', OWN_ROOT), 'utf8');
  const { exports } = JSON.parse(manifest) as { exports: Record<string, string | { default: string }> };
  const target = exports[request.path.replace('drey', '.')];
  if (target === undefined) {
    const names = Object.keys(exports).map((key) => key.replace('.', 'drey'));
    return { errors: [{ text: `Drey has no entry point "${request.path}". It has: ${names.join(', ')}` }] };
  }
  const file = fileURLToPath(new URL(typeof target === 'string' ? target : target.default, OWN_ROOT));
  return file.endsWith('.json') ? { path: file } : external(file, request);
}

function resolveAsNode(request: OnResolveArgs): string | undefined {
  try {
    const file = isRequire(request)
      ? createRequire(request.importer).resolve(request.path)
      : fileURLToPath(resolveImport(request.path, pathToFileURL(request.importer).href));
    return /\.\w+$/.test(file) && existsSync(file) ? file : undefined;
  } catch {
    return undefined;
  }
}

/** TypeScript allows what Node does not: a path with no extension, and the aliases of a tsconfig.json. */
async function resolveAsBundler(build: PluginBuild, request: OnResolveArgs): Promise<string | undefined> {
  const { path, kind, importer, resolveDir } = request;
  const found = await build.resolve(path, { kind, importer, resolveDir, pluginData: ASKED_BY_PLUGIN });
  return found.errors.length === 0 && !found.external ? found.path : undefined;
}

function staysOutside(file: string, entry: string): boolean {
  if (file.endsWith('.node')) return true;
  // Node cannot load TypeScript, nor import JSON that lacks an attribute.
  if (!/\.[cm]?js$/.test(file)) return false;
  if (file.startsWith(OWN_DIST)) return true;
  const installed = installedPackageOf(file);
  return installed !== undefined && installed !== installedPackageOf(entry);
}

function installedPackageOf(file: string): string | undefined {
  return /^.*\/node_modules\/(@[^/]+\/)?[^/]+/.exec(file.replaceAll(sep, '/'))?.[0];
}

function external(file: string, request: OnResolveArgs): OnResolveResult {
  if (!isRequire(request)) return { path: pathToFileURL(file).href, external: true };
  // Before 20.19, Node cannot require an ES module, so a module in between imports Drey.
  if (request.kind === 'require-call' && file.startsWith(OWN_DIST)) return { path: file, namespace: REQUIRED };
  return { path: file, external: true };
}

function isRequire({ kind }: OnResolveArgs): boolean {
  return kind === 'require-call' || kind === 'require-resolve';
}
