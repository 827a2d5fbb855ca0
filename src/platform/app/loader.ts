import { readFileSync } from 'node:fs';
import Module, { register } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { MessageChannel, receiveMessageOnPort, type MessagePort } from 'node:worker_threads';
import { checkSyntax, compileForRequire, isNativeModule, stampOf, type Compiled } from './compile.ts';
import { ENTRY_SCHEME, type HookSetup, type Read } from './import-hooks.ts';
import { findEntry, isOwn, resolveAsTypeScript, resolveDrey } from './resolve.ts';

// Through dist/, so that it is the built file even when this one runs from src/.
const HOOKS = new URL('../../../dist/platform/app/import-hooks.js', import.meta.url);

const CAN_REQUIRE_MODULES = Reflect.get(process.features, 'require_module') === true;

type Handler = (module: { _compile(code: string, path: string, format?: 'module'): void }, path: string) => void;

/** The parts of `require` that have no public hook in Node 20. Every TypeScript loader uses them. */
const commonJs = Module as unknown as {
  _resolveFilename: (request: string, parent?: { filename?: string | null }, ...rest: unknown[]) => string;
  _extensions: Record<string, Handler>;
};

/** Node's own `import`, which a bundler or a test runner would rewrite if it stood here as code. */
function nativeImport(specifier: string, importer: string = fileURLToPath(HOOKS)): Promise<object> {
  const module = new Module('') as Module & Parameters<Handler>[0];
  module._compile('module.exports = (specifier) => import(specifier);', join(dirname(importer), 'importer.cjs'));
  return (module.exports as typeof nativeImport)(specifier);
}

/**
 * Once hooks are registered, every module costs two trips to their thread. Drey and zod are a hundred modules with no
 * side effects, so they are loaded before that, if the entry imports them.
 */
async function preload(entry: string): Promise<void> {
  const names = readFileSync(entry, 'utf8').matchAll(/^import [^'"]+ from ['"](drey(?:\/pipeline)?|zod)['"]/gm);
  for (const [, name] of names) {
    const ours = resolveDrey(name!, entry);
    await nativeImport(ours === undefined ? name! : pathToFileURL(ours).href, entry);
  }
}

/** Loads a user's module as Node would, file by file, and lets its own files be TypeScript. One to a process. */
export class Loader {
  private readonly own = new Set<string>();
  /** The CommonJS files that are compiled and have yet to run. */
  private readonly known: Map<string, Compiled>;
  /** The code of the files that were imported as modules. */
  private readonly imported = new Map<string, string>();
  private readonly onFile: (file: Read | Compiled) => void;
  private readonly port: MessagePort;
  private hooks: HookSetup | undefined;

  /** `known` files are first loaded as they are given, whatever is on disk now. `onFile` hears of each file that is loaded. */
  constructor(known: Compiled[] = [], onFile: (file: Read | Compiled) => void = (): void => {}) {
    const { port1, port2 } = new MessageChannel();
    this.known = new Map(known.filter(({ format }) => format === 'commonjs').map((file) => [file.path, file]));
    this.onFile = onFile;
    this.port = port1.on('message', (file: Read | Compiled) => this.note(file));
    this.port.unref();
    this.hooks = { port: port2, known };
    this.hookRequire();
  }

  /** A CommonJS module's `module.exports` is the default export. */
  async import(path: string): Promise<object> {
    try {
      const entry = findEntry(path);
      // What fails here fails again, with its place, when the app imports it.
      if (this.hooks) await preload(entry).catch(() => {});
      if (this.hooks) register<HookSetup>(HOOKS, { data: this.hooks, transferList: [this.hooks.port] });
      this.hooks = undefined;
      return await nativeImport(ENTRY_SCHEME + pathToFileURL(entry).href);
    } catch (error) {
      this.catchUp();
      if (error instanceof SyntaxError) for (const file of this.own) if (/\.[cm]?js$/.test(file)) checkSyntax(file);
      throw error;
    } finally {
      this.catchUp();
    }
  }

  private note(file: Read | Compiled): void {
    this.own.add(file.path);
    if ('code' in file && file.format === 'commonjs') this.known.set(file.path, file);
    else if ('code' in file && !/\.(json|txt)$/.test(file.path)) this.imported.set(file.path, file.code);
    this.onFile(file);
  }

  private catchUp(): void {
    for (let next; (next = receiveMessageOnPort(this.port));) this.note(next.message as Read | Compiled);
  }

  private hookRequire(): void {
    const resolveFilename = commonJs._resolveFilename;
    commonJs._resolveFilename = (request, parent, ...rest): string => {
      const resolve = (specifier: string): string => resolveFilename.call(Module, specifier, parent, ...rest);
      const importer = parent?.filename;
      this.catchUp();
      if (!importer || !this.own.has(importer)) return resolve(request);
      let path: string | undefined;
      try {
        path = resolveDrey(request, importer) ?? resolve(request);
      } catch (error) {
        path = resolveAsTypeScript(request, importer);
        if (path === undefined) throw error;
      }
      if (isOwn(path, importer)) this.own.add(path);
      return path;
    };
    // Node uses this one for every extension that it does not know.
    const loadJs = commonJs._extensions['.js']!;
    commonJs._extensions['.js'] = (module, path): void => {
      this.catchUp();
      if (!this.own.has(path)) return loadJs(module, path);
      // Where Node can require a module, that gives the same copy as an import does.
      if (CAN_REQUIRE_MODULES && isNativeModule(path)) return loadJs(module, path);
      const imported = this.imported.get(path);
      // Node finds the copy that it has, and does not run the code again.
      if (CAN_REQUIRE_MODULES && imported !== undefined) return module._compile(imported, path, 'module');
      let compiled = this.known.get(path);
      if (!compiled) {
        this.note({ path, stamp: stampOf(path) });
        this.note((compiled = compileForRequire(path)));
      }
      // Whoever clears `require.cache` wants what is on disk.
      this.known.delete(path);
      module._compile(compiled.code, path);
    };
  }
}
