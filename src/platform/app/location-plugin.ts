import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { BuildFailure, OnLoadResult, Plugin, PluginBuild } from 'esbuild';

/** Lets each bundled file keep its own `import.meta`, `__dirname` and `__filename`, so that it finds its data. */
export function locationPlugin(): Plugin {
  return {
    name: 'drey-location',
    setup(build: PluginBuild): void {
      build.onLoad({ filter: /\.[cm]?[jt]sx?$/, namespace: 'file' }, async ({ path }) => {
        const source = await readFile(path, 'utf8');
        return /import\.meta|__dirname|__filename/.test(source) ? pinLocation(build, path, source) : undefined;
      });
    },
  };
}

async function pinLocation(build: PluginBuild, path: string, source: string): Promise<OnLoadResult> {
  try {
    // A build rather than a transform, because only a build reads the file's tsconfig.json.
    const { outputFiles } = await build.esbuild.build({
      entryPoints: [path],
      absWorkingDir: build.initialOptions.absWorkingDir,
      outfile: `${path}.js`,
      write: false,
      platform: 'node',
      sourcemap: 'inline',
      logLevel: 'silent',
      banner: { js: declareMeta(path, source) },
      define: {
        'import.meta': '__dreyMeta',
        __dirname: JSON.stringify(dirname(path)),
        __filename: JSON.stringify(path),
      },
    });
    return { contents: outputFiles[0]?.text, loader: 'js' };
  } catch (error) {
    const { errors } = error as Partial<BuildFailure>;
    if (errors) return { errors };
    throw error;
  }
}

function declareMeta(path: string, source: string): string {
  const meta = { url: pathToFileURL(path).href, dirname: dirname(path), filename: path };
  const declaration = `const __dreyMeta = ${JSON.stringify(meta)};`;
  if (!source.includes('import.meta.resolve')) return declaration;
  const resolver = createRequire(import.meta.url).resolve('import-meta-resolve');
  return `import { resolve as __dreyResolve } from ${JSON.stringify(resolver)}; ${declaration}
    __dreyMeta.resolve = (name) => __dreyResolve(name, __dreyMeta.url);`;
}
