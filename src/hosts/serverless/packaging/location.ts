import { readFile } from 'node:fs/promises';
import { parse, type Node, type AnyNode } from 'acorn';
import { simple } from 'acorn-walk';
import type { BuildFailure, OnLoadResult, Plugin, PluginBuild } from 'esbuild';

/** A `require` or `import()` of something other than a plain string. It can also match in a comment. */
export const COMPUTED_LOAD = /\b(require|import)\s*\(\s*(?!(['"])[^'"\n]*\2\s*[,)])/;
const OWN_LOCATION = /import\.meta|__dirname|__filename|require\.resolve/;

// Each is as long as the word that it stands for, so that swapping them leaves the source map true.
const REQUIRE = '__dreyR';
const IMPORT = '_dreyI';

/** The top of a bundle. `__dreyLocate` gives the `import.meta` of a file, from its path relative to the bundle. */
export const LOCATION_BANNER = [
  `import { createRequire as __dreyCreateRequire } from 'node:module';`,
  `import { fileURLToPath as __dreyPath } from 'node:url';`,
  `const require = __dreyCreateRequire(import.meta.url);`,
  `function __dreyLocate(path) { const url = new URL(path, import.meta.url).href;`,
  `const near = (name) => (/^\\.\\.?\\//.test(name) ? new URL(name, url).href : name);`,
  `return { url, filename: __dreyPath(url), dirname: __dreyPath(new URL('.', url)).slice(0, -1),`,
  `resolve: (name) => import.meta.resolve(near(name)), load: (name, options) => import(near(name), options) }; }`,
].join(' ');

/** Whether a source may reach for files at run time. */
export function usesLocation(source: string): boolean {
  return OWN_LOCATION.test(source) || COMPUTED_LOAD.test(source);
}

/** Gives each bundled file the `import.meta`, `__dirname` and `require` of its own place in the artifact. */
export function locationPlugin(pathFromBundle: (file: string) => string): Plugin {
  return {
    name: 'location',
    setup(bundler): void {
      bundler.onLoad({ filter: /\.[cm]?[jt]sx?$/, namespace: 'file' }, async ({ path }) =>
        usesLocation(await readFile(path, 'utf8')) ? relocate(bundler, path, pathFromBundle(path)) : undefined,
      );
    },
  };
}

async function relocate(bundler: PluginBuild, file: string, path: string): Promise<OnLoadResult> {
  const url = `./${path.split('/').map(encodeURIComponent).join('/')}`;
  const declarations =
    `var __dreyMeta = /* @__PURE__ */ __dreyLocate(${JSON.stringify(url)}), ` +
    `${REQUIRE} = /* @__PURE__ */ (() => __dreyCreateRequire(__dreyMeta.url))(), ` +
    `${IMPORT} = /* @__PURE__ */ (() => __dreyMeta.load)();`;
  try {
    // A build rather than a transform, because only a build reads the file's tsconfig.json.
    const { outputFiles } = await bundler.esbuild.build({
      entryPoints: [file],
      absWorkingDir: bundler.initialOptions.absWorkingDir,
      outfile: `${file}.js`,
      write: false,
      platform: 'node',
      target: 'node20',
      supported: { 'import-attributes': true },
      sourcemap: 'inline',
      sourcesContent: false,
      logLevel: 'silent',
      banner: { js: declarations },
      define: {
        'import.meta': '__dreyMeta',
        __dirname: '__dreyMeta.dirname',
        __filename: '__dreyMeta.filename',
        require: REQUIRE,
      },
    });
    return { contents: divideLoads(outputFiles[0]!.text), loader: 'js' };
  } catch (error) {
    const { errors } = error as Partial<BuildFailure>;
    if (errors) return { errors };
    throw error;
  }
}

/** Leaves to the bundler the loads that it can follow, and the others to the file's own loaders. */
function divideLoads(code: string): string {
  const characters = code.split('');
  const overwrite = ({ start }: Node, word: string): void =>
    void characters.splice(start, word.length, ...word.split(''));
  const options = { ecmaVersion: 'latest', allowReturnOutsideFunction: true } as const;
  let program: Node;
  try {
    program = parse(code, { ...options, sourceType: 'module' });
  } catch {
    program = parse(code, { ...options, sourceType: 'script' });
  }
  simple(program, {
    CallExpression({ callee, arguments: [name] }) {
      if (callee.type === 'Identifier' && callee.name === REQUIRE && isFixed(name)) overwrite(callee, 'require');
    },
    ImportExpression(node) {
      // The bundler takes in all that a pattern such as `./steps/${name}.ts` matches.
      const isPattern = /^["`]\.\.?\//.test(code.slice(node.source.start, node.source.end));
      if (!isFixed(node.source) && !isPattern) overwrite(node, IMPORT);
    },
  });
  return characters.join('');
}

function isFixed(node: AnyNode | undefined): boolean {
  if (node?.type === 'ConditionalExpression') return isFixed(node.consequent) && isFixed(node.alternate);
  return node?.type === 'Literal' || (node?.type === 'TemplateLiteral' && node.expressions.length === 0);
}
