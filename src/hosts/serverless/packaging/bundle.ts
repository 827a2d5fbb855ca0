import { readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { build, formatMessages, type BuildFailure, type Plugin } from 'esbuild';
import { DreyError } from '../../../core/errors.ts';
import { entryOf, moduleOf, sourceOf } from './entry.ts';
import { LOCATION_BANNER, locationPlugin } from './location.ts';
import type { Shipped } from './node-modules.ts';
import { findPackage, isEngineFile, isOptionalFor, packageHolding, packageNameOf, type Package } from './packages.ts';

export interface BundleSetup {
  serviceDir: string;
  /** Such as `functions/api.handler`. */
  handler: string;
  /** Whether a package stays out of the bundle, to be shipped whole. */
  isExternal(installed: Package): boolean;
  pathFromBundle(file: string): string;
}

export interface Bundle {
  code: string;
  sourceMap: string;
  /** The files that have code in the bundle, each with those of its imports that the bundler followed. */
  inputs: Map<string, Set<string>>;
  /** The packages that the bundle imports, under the names that it uses. */
  packages: Shipped[];
}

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

/** The engine needs these only to run an app on this machine, and to find keys that Lambda always sets. */
const NOT_ON_LAMBDA = ['esbuild', '@aws-sdk/credential-provider-node'];

export async function bundle(setup: BundleSetup): Promise<Bundle> {
  const { serviceDir, handler } = setup;
  const module = moduleOf(handler);
  const source = sourceOf(serviceDir, handler);
  const isCommonJs = source !== undefined && /\bmodule\.exports\b|\bexports[.[,]/.test(readFileSync(source, 'utf8'));
  const externals = new Map<string, Shipped>();
  const { outputFiles, metafile } = await build({
    ...(isCommonJs ? { stdin: entryOf(serviceDir, handler) } : { entryPoints: [source ?? `./${module}`] }),
    absWorkingDir: serviceDir,
    outfile: `${module}.mjs`,
    write: false,
    metafile: true,
    bundle: true,
    platform: 'node',
    format: 'esm',
    target: 'node20',
    // Identifiers and syntax stay, since inside a function nothing restores a name.
    minifyWhitespace: true,
    // An error is often named after its class.
    keepNames: true,
    // Node prints the whole line of an uncaught error.
    lineLimit: 500,
    sourcemap: 'linked',
    sourcesContent: false,
    plugins: [
      INLINE_KAFKA_WASM,
      externalsPlugin(setup, externals),
      locationPlugin((file) => setup.pathFromBundle(file)),
    ],
    logLevel: 'silent',
    banner: { js: LOCATION_BANNER },
  }).catch((error: unknown) => explain(module, error));

  const output = Object.values(metafile.outputs).find(({ entryPoint }) => entryPoint)!;
  const imported = new Set(output.imports.map(({ path }) => packageNameOf(path)));
  const inputs = Object.keys(output.inputs).map((path): [string, Set<string>] => [
    resolve(serviceDir, path),
    new Set(metafile.inputs[path]?.imports.map((one) => one.original ?? one.path)),
  ]);
  return {
    code: outputFiles.find(({ path }) => path.endsWith('.mjs'))!.text,
    sourceMap: outputFiles.find(({ path }) => path.endsWith('.map'))!.text,
    inputs: new Map(inputs),
    packages: [...externals.values()].filter(({ name }) => imported.has(name)),
  };
}

function externalsPlugin(setup: BundleSetup, externals: Map<string, Shipped>): Plugin {
  return {
    name: 'externals',
    setup(bundler): void {
      bundler.onResolve({ filter: /^[^./]/ }, ({ path, importer }) => {
        const name = packageNameOf(path);
        if (!name) return undefined;
        if (NOT_ON_LAMBDA.includes(name) && isEngineFile(importer)) return { path, external: true };
        const found = findPackage(name, dirname(importer));
        if (!found || !setup.isExternal(found)) return undefined;

        // The bundle has one node_modules, so a second version of a package needs a name of its own.
        const first = findPackage(name, setup.serviceDir) ?? externals.get(name) ?? found;
        const alias = first.folder === found.folder ? name : `${name}-${found.manifest.version}`;
        const dependent = packageHolding(importer);
        const isOptional = !!dependent && isOptionalFor(dependent, name) && externals.get(alias)?.isOptional !== false;
        externals.set(alias, { ...found, name: alias, isOptional });
        return { path: alias + path.slice(name.length), external: true };
      });
    },
  };
}

async function explain(module: string, error: unknown): Promise<never> {
  const { errors } = error as Partial<BuildFailure>;
  if (!errors) throw error;
  const [first] = await formatMessages(errors, { kind: 'error' });
  const culprit = /.*node_modules\/((@[^/]+\/)?[^/]+)/.exec(errors[0]?.location?.file ?? '')?.[1];
  const advice = culprit ? `\nTo ship ${culprit} as it is installed, add it to custom.drey.external.` : '';
  throw new DreyError('INVALID_APP', `${module} cannot be bundled.\n${first?.trim()}${advice}`);
}
