import { mkdir, writeFile } from 'node:fs/promises';
import { dirname, relative, sep } from 'node:path';
import { build, formatMessages, type BuildFailure, type OutputFile, type Plugin } from 'esbuild';
import { zipSync } from 'fflate';
import { DreyError } from '../../core/errors.ts';

/** A fixed date keeps the hash of unchanged code the same, so that a deploy can skip it. */
const ZIP_OPTIONS = { mtime: '2000-01-01T12:00:00', os: 3, attrs: 0o100644 * 2 ** 16 };

/**
 * The Kafka client otherwise reads its WebAssembly from a file beside its own. An `alias` would be resolved from the
 * service's folder, where a strict package manager does not put this package.
 */
const INLINE_KAFKA_WASM: Plugin = {
  name: 'inline-kafka-wasm',
  setup(bundler): void {
    bundler.onResolve({ filter: /^@platformatic\/wasm-utils$/ }, ({ path, kind, resolveDir }) =>
      bundler.resolve(`${path}/bundled`, { kind, resolveDir }),
    );
  },
};

/** Bundles a handler such as `functions/api.handler` into a zip that holds one module and its source map. */
export async function writeArtifact(serviceDir: string, handler: string, zipPath: string): Promise<void> {
  const files = await bundle(serviceDir, handler.replace(/\.[^./]+$/, ''));
  const entries = files.map(({ path, contents }) => [relative(serviceDir, path).replaceAll(sep, '/'), contents]);
  await mkdir(dirname(zipPath), { recursive: true });
  await writeFile(zipPath, zipSync(Object.fromEntries(entries) as Record<string, Uint8Array>, ZIP_OPTIONS));
}

async function bundle(serviceDir: string, module: string): Promise<OutputFile[]> {
  try {
    const { outputFiles } = await build({
      entryPoints: [`./${module}`],
      absWorkingDir: serviceDir,
      outfile: `${module}.mjs`,
      write: false,
      bundle: true,
      platform: 'node',
      format: 'esm',
      target: 'node20',
      minify: true,
      // An error is often named after its class.
      keepNames: true,
      // Node prints the whole line of an uncaught error.
      lineLimit: 500,
      sourcemap: 'linked',
      sourcesContent: false,
      plugins: [INLINE_KAFKA_WASM],
      external: ['esbuild'],
      logLevel: 'silent',
      banner: {
        js: `import { createRequire as __dreyCreateRequire } from 'node:module'; const require = __dreyCreateRequire(import.meta.url), __dirname = import.meta.dirname, __filename = import.meta.filename;`,
      },
    });
    return outputFiles;
  } catch (error) {
    const { errors } = error as Partial<BuildFailure>;
    if (!errors) throw error;
    const [first] = await formatMessages(errors, { kind: 'error' });
    throw new DreyError('INVALID_APP', `${module} cannot be bundled.\n${first?.trim()}`);
  }
}
