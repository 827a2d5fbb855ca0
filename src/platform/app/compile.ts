import { existsSync, readFileSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, extname, join, relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { compileFunction } from 'node:vm';
import type { BuildFailure, BuildOptions, BuildResult, Loader, TransformOptions } from 'esbuild';
import { DreyError, messageOf } from '../../core/errors.ts';
import { isTypeScript, tsconfigOf } from './resolve.ts';

/** One of an app's own files, as Node is to run it. */
export interface Compiled {
  path: string;
  /** Whether it was imported or required. */
  via: 'import' | 'require';
  format: 'module' | 'commonjs';
  code: string;
  /** The file's `stampOf` when it was read. */
  stamp: string;
}

/** A call on esbuild. `require` has to make it synchronously, and `import` is quicker if it does not. */
type Step = { transform: [string, TransformOptions] } | { build: BuildOptions };
type Steps<Result> = Generator<Step, Result, unknown>;

/** Syntax that Node 20 cannot run: `using`, and decorators. */
const NEWER_SYNTAX = /\busing\s+[\w$]+\s*(=|of\b)|^\s*@\w/m;
const COMMONJS_NAMES = ['require', '__dirname', '__filename'];

const esbuild = (): typeof import('esbuild') => createRequire(import.meta.url)('esbuild') as typeof import('esbuild');

export function stampOf(path: string): string {
  try {
    const { ino, size, mtimeMs } = statSync(path);
    return `${ino} ${size} ${mtimeMs}`;
  } catch {
    return 'unreadable';
  }
}

export async function compileForImport(path: string): Promise<Compiled> {
  const steps = compile(path, 'import');
  for (let step = steps.next(); ;) {
    if (step.done) return step.value;
    const call =
      'build' in step.value ? esbuild().build(step.value.build) : esbuild().transform(...step.value.transform);
    step = await call.then(steps.next.bind(steps), steps.throw.bind(steps));
  }
}

export function compileForRequire(path: string): Compiled {
  const steps = compile(path, 'require');
  for (let step = steps.next(); ;) {
    if (step.done) return step.value;
    let result: unknown;
    try {
      result =
        'build' in step.value
          ? esbuild().buildSync(step.value.build)
          : esbuild().transformSync(...step.value.transform);
    } catch (error) {
      step = steps.throw(error);
      continue;
    }
    step = steps.next(result);
  }
}

/** An ES module that Node can run unaided, since it imports neither Drey nor TypeScript. */
export function isNativeModule(path: string): boolean {
  if (loaderOf(path) !== 'js' || !isModuleByName(path)) return false;
  const source = readFileSync(path, 'utf8');
  return !NEWER_SYNTAX.test(source) && !/(from|import)\s*['"](drey\b|[^'"]*\.[cm]?ts['"])/.test(source);
}

/** Throws with the place of a syntax error, which Node does not give for a module. */
export function checkSyntax(path: string): void {
  try {
    esbuild().transformSync(readFileSync(path, 'utf8'), { loader: loaderOf(path), logLevel: 'silent' });
  } catch (error) {
    throw refusalOf(path, error);
  }
}

/** JavaScript is left as it is wherever Node can run it, and TypeScript only loses its types. */
function* compile(path: string, via: Compiled['via']): Steps<Compiled> {
  const stamp = stampOf(path);
  let source = readFileSync(path, 'utf8').replace(/^\uFEFF/, '');
  const result = (format: Compiled['format'], code: string): Compiled => ({ path, via, format, code, stamp });
  if (extname(path) === '.txt') return result('module', `export default ${JSON.stringify(source)};`);
  if (extname(path) === '.json') return result('module', moduleOfJson(path, source));

  if (isTypeScript(path) && via === 'import') source = yield* markTypeExports(path, source);
  const isPlain = loaderOf(path) === 'js' && !NEWER_SYNTAX.test(source);
  const code = isPlain ? source : yield* transform(path, source);
  if (!isModuleByName(path) && isCommonJs(code)) return result('commonjs', code);
  if (via === 'require') {
    const define = {
      'import.meta': JSON.stringify({ url: String(pathToFileURL(path)), dirname: dirname(path), filename: path }),
    };
    return result('commonjs', yield* transform(path, source, { format: 'cjs', platform: 'node', define }));
  }
  return result('module', (yield* withCommonJsNames(path, source)) ?? code);
}

function* transform(path: string, source: string, options?: TransformOptions): Steps<string> {
  const all: TransformOptions = {
    loader: loaderOf(path),
    target: `node${process.versions.node}`,
    tsconfigRaw: tsconfigOf(path)?.config as TransformOptions['tsconfigRaw'],
    sourcefile: String(pathToFileURL(path)),
    sourcemap: 'inline',
    sourcesContent: false,
    charset: 'utf8',
    logLevel: 'silent',
    ...options,
  };
  try {
    return ((yield { transform: [source, all] }) as { code: string }).code;
  } catch (error) {
    throw refusalOf(path, error);
  }
}

/** TypeScript that is written for CommonJS uses these beside `import`. Returns undefined if the module does not. */
function* withCommonJsNames(path: string, source: string): Steps<string | undefined> {
  // Code that asks whether they exist is ready for either answer.
  const used = COMMONJS_NAMES.filter(
    (name) => new RegExp(`\\b${name}\\b`).test(source) && !source.includes(`typeof ${name}`),
  );
  if (used.length === 0) return undefined;
  // `define` replaces a name only where the file does not declare it.
  const define = Object.fromEntries(used.map((name) => [name, `__dreyCommonJs.${name}`]));
  const code = yield* transform(path, source, { define });
  if (!code.includes('__dreyCommonJs.')) return undefined;
  const [file, folder] = [JSON.stringify(path), JSON.stringify(dirname(path))];
  const shim = `import { createRequire } from 'node:module';
    export const require = createRequire(${file}), __filename = ${file}, __dirname = ${folder};`;
  // Last, so that no line moves. Imports are hoisted.
  return `${code}\nimport * as __dreyCommonJs from ${JSON.stringify(`data:text/javascript,${encodeURIComponent(shim)}`)};`;
}

/** One file alone cannot tell that `export { Name } from './other.ts'` is a type, which Node would fail to find. */
function* markTypeExports(path: string, source: string): Steps<string> {
  const clauses = /\bexport\s*\{[^}]+\}/g;
  if (source.search(clauses) < 0) return source;
  let values: string[];
  try {
    const build: BuildOptions = {
      entryPoints: [path],
      bundle: true,
      packages: 'external',
      format: 'esm',
      platform: 'node',
    };
    const { outputFiles } = (yield { build: { ...build, write: false, logLevel: 'silent' } }) as BuildResult;
    // A bundle ends with the names that really are values.
    const [, exported = ''] = /^export \{([^}]*)\};\s*(?:\/\*![^]*)?$(?![^])/m.exec(outputFiles![0]!.text) ?? [];
    values = exported.split(',').map((entry) => entry.trim().split(' ').at(-1)!);
  } catch {
    // Loading the files one by one meets the same fault, and explains it.
    return source;
  }
  const entries = /(?<=[{,]\s*(?:\/\/.*\s+)*)(?:[\w$]+\s+as\s+)?([\w$]+)(?=\s*[,}])/g;
  const rewrite = (change: (entry: string, place: number) => string): string =>
    source.replaceAll(clauses, (clause, place: number) =>
      clause.replaceAll(entries, (entry, name: string) => (values.includes(name) ? entry : change(entry, place))),
    );
  // What only looks like a clause, inside a string, keeps its mark when the types are stripped.
  const marked = rewrite((_, place) => `type dreyMark${place}_`);
  if (marked === source) return source;
  const stripped = yield* transform(path, marked, { sourcemap: false });
  return rewrite((entry, place) => (stripped.includes(`dreyMark${place}_`) ? entry : `type ${entry}`));
}

/** For an import with no attribute, as TypeScript allows. */
function moduleOfJson(path: string, source: string): string {
  let keys: string[];
  try {
    const json: unknown = JSON.parse(source);
    keys = Array.isArray(json)
      ? []
      : Object.keys(json instanceof Object ? json : {}).filter((key) => /^[A-Za-z_]\w*$/.test(key));
  } catch (error) {
    throw new DreyError('INVALID_APP', `${relative('.', path)}: ${messageOf(error)}.`);
  }
  const named = keys.map((key, i) =>
    key === 'default' ? '' : `const v${i} = json.${key}; export { v${i} as ${key} };`,
  );
  return `const json = JSON.parse(${JSON.stringify(source)}); export default json; ${named.join('')}`;
}

function loaderOf(path: string): Loader {
  return extname(path).replace(/^\.[cm]?/, '') as Loader;
}

function isModuleByName(path: string): boolean {
  if (/\.[cm][jt]s$/.test(path)) return /\.m[jt]s$/.test(path);
  for (let folder = dirname(path); folder !== dirname(folder); folder = dirname(folder)) {
    const manifest = join(folder, 'package.json');
    if (existsSync(manifest)) return /"type"\s*:\s*"module"/.test(readFileSync(manifest, 'utf8'));
  }
  return false;
}

/** As Node tells: a file is a module if it does not compile as CommonJS. */
function isCommonJs(code: string): boolean {
  try {
    compileFunction(code, ['exports', 'module', ...COMMONJS_NAMES]);
    return true;
  } catch {
    return false;
  }
}

function refusalOf(path: string, error: unknown): unknown {
  const [first] = (error as Partial<BuildFailure>).errors ?? [];
  if (!first) return error;
  const line = first.location ? `, line ${first.location.line}` : '';
  return new DreyError('INVALID_APP', `${relative('.', path)}${line}: ${first.text.replace(/\.$/, '')}.`);
}
