import { mkdtempSync, realpathSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, extname, join, relative, resolve } from 'node:path';
import type { BuildFailure, BuildOptions, Metafile } from 'esbuild';
import { DreyError, messageOf } from '../../core/errors.ts';
import { importsPlugin } from './imports-plugin.ts';
import { locationPlugin } from './location-plugin.ts';

export interface Bundle {
  /** One ES module. A CommonJS app's `module.exports` is its default export. */
  file: string;
  /** The absolute paths of the app's own files. */
  inputs: string[];
  /** Removes the file. The process's exit does so too. */
  dispose(): void;
}

const EXTENSIONS = ['.ts', '.mts', '.cts', '.js', '.mjs', '.cjs'];

const folders = new Set<string>();
let buildsRunning = 0;

/** Compiles an app to a module that any Node process on this machine can import with no loader. */
export async function bundleApp(path: string): Promise<Bundle> {
  const entry = findEntry(path);
  const folder = createFolder();
  const dispose = (): void => removeFolder(folder);
  // The folder's name is unique, so Node's module cache never answers with an earlier bundle.
  const file = join(folder, 'app.mjs');
  try {
    const { inputs } = await build(optionsFor(entry, file));
    linkPackages(entry, folder);
    return { file, inputs: Object.keys(inputs).map(fromMetafile(entry)).filter(isFile), dispose };
  } catch (error) {
    dispose();
    throw new DreyError('INVALID_APP', `The app ${path} cannot be loaded. ${explain(error, entry)}`, { cause: error });
  }
}

function findEntry(path: string): string {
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

function optionsFor(entry: string, file: string): BuildOptions {
  return {
    entryPoints: [entry],
    absWorkingDir: dirname(entry),
    outfile: file,
    bundle: true,
    platform: 'node',
    format: 'esm',
    target: 'node20',
    keepNames: true,
    // Node runs every import, whatever a package.json says of side effects.
    ignoreAnnotations: true,
    sourcemap: 'inline',
    sourcesContent: false,
    logLevel: 'silent',
    banner: {
      js: `import { createRequire as __dreyCreateRequire } from 'node:module'; const require = __dreyCreateRequire(${JSON.stringify(entry)});`,
    },
    plugins: [importsPlugin(entry), locationPlugin()],
  };
}

async function build(options: BuildOptions): Promise<Metafile> {
  const esbuild = await import('esbuild');
  buildsRunning++;
  try {
    return (await esbuild.build({ ...options, metafile: true })).metafile;
  } finally {
    // All builds share one service process, which would otherwise live as long as this one.
    if (--buildsRunning === 0) await esbuild.stop();
  }
}

/** An `import(name)` whose name is computed is resolved as it runs, from the bundle's folder. */
function linkPackages(entry: string, folder: string): void {
  for (let parent = dirname(entry); parent !== dirname(parent); parent = dirname(parent)) {
    const packages = join(parent, 'node_modules');
    if (!statSync(packages, { throwIfNoEntry: false })) continue;
    symlinkSync(packages, join(folder, 'node_modules'), 'junction');
    return;
  }
}

function fromMetafile(entry: string): (path: string) => string {
  return (path: string): string => resolve(dirname(entry), path);
}

/** The metafile also lists modules that exist only in the bundler. */
function isFile(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.isFile() ?? false;
}

function explain(error: unknown, entry: string): string {
  const [first, ...others] = (error as Partial<BuildFailure>).errors ?? [];
  if (!first) return messageOf(error);
  const { location, text } = first;
  const place = location ? `${relative('.', fromMetafile(entry)(location.file))}, line ${location.line}: ` : '';
  const advice = text.startsWith('Could not resolve') ? ' Check the path, or install the package.' : '';
  const more = others.length > 0 ? ` (${others.length} more after it.)` : '';
  return `${place}${text.replace(/\.$/, '')}.${advice}${more}`;
}

function createFolder(): string {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'drey-app-')));
  if (folders.size === 0) process.on('exit', removeFolders);
  folders.add(folder);
  return folder;
}

function removeFolder(folder: string): void {
  rmSync(folder, { recursive: true, force: true });
  folders.delete(folder);
  if (folders.size === 0) process.off('exit', removeFolders);
}

function removeFolders(): void {
  for (const folder of folders) removeFolder(folder);
}
