// Node's module hooks, which run on a thread of their own. They touch only what an app's own files import.
import { createRequire, type InitializeHook, type LoadHook, type ResolveHook } from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type { MessagePort } from 'node:worker_threads';
import { compileForImport, stampOf, type Compiled } from './compile.ts';
import { isOwn, resolveAsTypeScript, resolveDrey, unresolved } from './resolve.ts';

export interface HookSetup {
  /** Hears of each file, before it is compiled and after. */
  port: MessagePort;
  known: Compiled[];
}

/** A file that is about to be compiled, which may fail. */
export type Read = Pick<Compiled, 'path' | 'stamp'>;

/** Marks the import of an app's entry. */
export const ENTRY_SCHEME = 'drey-app:';

const own = new Set<string>();
let setup: HookSetup;

export const initialize: InitializeHook<HookSetup> = (given) => {
  setup = given;
};

export const resolve: ResolveHook = async (specifier, context, next) => {
  if (specifier.startsWith(ENTRY_SCHEME)) {
    const url = specifier.slice(ENTRY_SCHEME.length);
    own.add(url);
    return { url, shortCircuit: true };
  }
  if (context.parentURL === undefined || !own.has(context.parentURL)) return next(specifier, context);
  const importer = fileURLToPath(context.parentURL);
  const ours = resolveDrey(specifier, importer);
  let found: Awaited<ReturnType<ResolveHook>>;
  try {
    found = await next(ours === undefined ? specifier : pathToFileURL(ours).href, context);
  } catch (error) {
    const { code, url } = error as { code?: string; url?: string };
    if (
      code !== 'ERR_MODULE_NOT_FOUND' &&
      code !== 'ERR_UNSUPPORTED_DIR_IMPORT' &&
      code !== 'ERR_INVALID_MODULE_SPECIFIER'
    )
      throw error;
    const path =
      resolveAsTypeScript(specifier, importer) ??
      (url?.startsWith('file:') ? resolveAsTypeScript(fileURLToPath(url), importer) : undefined) ??
      resolveAsRequire(specifier, importer);
    // The code and the URL are Node's, for code that tries an optional import and for `import.meta.resolve`.
    if (path === undefined) throw Object.assign(unresolved(specifier, importer), { code, url });
    found = { url: pathToFileURL(path).href, shortCircuit: true };
  }
  if (found.url.startsWith('file:')) {
    const path = fileURLToPath(found.url);
    const isData = /\.(json|txt)$/.test(path) && context.importAttributes.type === undefined;
    if (isData || isOwn(path, importer)) own.add(found.url);
  }
  return found;
};

function resolveAsRequire(specifier: string, importer: string): string | undefined {
  try {
    return createRequire(importer).resolve(specifier);
  } catch {
    return undefined;
  }
}

export const load: LoadHook = async (url, context, next) => {
  if (!own.has(url) || context.importAttributes.type !== undefined) return next(url, context);
  const path = fileURLToPath(url);
  setup.port.postMessage({ path, stamp: stampOf(path) } satisfies Read);
  const place = setup.known.findIndex((one) => one.path === path && one.via === 'import');
  const compiled = place < 0 ? await compileForImport(path) : setup.known.splice(place, 1)[0]!;
  setup.port.postMessage(compiled);
  // With no source, Node hands a CommonJS file to `require`, which then has its cache and all its properties.
  return {
    format: compiled.format,
    source: compiled.format === 'module' ? compiled.code : undefined,
    shortCircuit: true,
  };
};
