import { existsSync, readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { build, transform, type Plugin } from 'esbuild';
import { strFromU8, unzipSync } from 'fflate';
import { TRIGGER_MARK } from '../lambda/deployment.ts';
import * as lambda from '../lambda/index.ts';
import { isDreyFunction, runsNode, type Framework, type FunctionDefinition } from './framework.ts';
import { entryOf, sourceOf } from './packaging/entry.ts';
import { packageHolding } from './packaging/packages.ts';

const SCRIPT = /\.[cm]?[jt]sx?$/;

/** Stands for `drey/lambda`. The annotation lets the bundler drop a trigger that the handler does not use. */
const STAND_IN = Object.keys(lambda)
  .map(
    (name) =>
      `/* @__NO_SIDE_EFFECTS__ */ export function ${name}() { return '${name === 'triggerHandler' ? TRIGGER_MARK : ''}'; }`,
  )
  .join('\n');

/** Returns the keys of the functions whose handlers use `triggerHandler`. It runs none of their code. */
export async function findTriggers({ service, serviceDir }: Framework): Promise<string[]> {
  const keys: string[] = [];
  for (const [key, definition] of Object.entries(service.functions)) {
    if (isDreyFunction(key) || !definition.handler || !runsNode(service, definition)) continue;
    if (definition.dreyTrigger ?? (await isTrigger(serviceDir, definition))) keys.push(key);
  }
  return keys;
}

async function isTrigger(serviceDir: string, { handler, package: own }: FunctionDefinition): Promise<boolean> {
  if (own?.artifact) return holdsTrigger(resolve(serviceDir, own.artifact));
  if (!sourceOf(serviceDir, handler)) return false;
  try {
    const { outputFiles } = await build({
      stdin: entryOf(serviceDir, handler),
      absWorkingDir: serviceDir,
      write: false,
      bundle: true,
      platform: 'node',
      format: 'esm',
      plugins: [FOLLOW_TO_DREY],
      logLevel: 'silent',
    });
    // The annotation holds only within one file, which the bundle now is.
    const { code } = await transform(outputFiles[0]!.text, { format: 'esm', treeShaking: true });
    return code.includes(TRIGGER_MARK);
  } catch {
    // Code that cannot be bundled is either refused later, with the reason, or left to the framework.
    return usesTrigger(readFileSync(sourceOf(serviceDir, handler)!, 'utf8'));
  }
}

/** Follows only the imports that can lead to `drey/lambda`: the service's own files, and packages that depend on Drey. */
const FOLLOW_TO_DREY: Plugin = {
  name: 'follow-to-drey',
  setup(bundler): void {
    bundler.onLoad({ filter: /./, namespace: 'stand-in' }, () => ({ contents: STAND_IN }));
    bundler.onResolve({ filter: /./ }, async ({ path, kind, importer, resolveDir, pluginData }) => {
      if (pluginData) return undefined;
      if (path === 'drey/lambda') return { path, namespace: 'stand-in' };
      if (/^drey(\/|$)/.test(path)) return { path, external: true };
      const found = await bundler.resolve(path, { kind, importer, resolveDir, pluginData: true });
      const isFollowed = !found.external && SCRIPT.test(found.path) && mayUseDrey(found.path);
      return isFollowed ? { path: found.path, sideEffects: found.sideEffects } : { path, external: true };
    });
  },
};

function mayUseDrey(file: string): boolean {
  const holder = packageHolding(file);
  return !holder || JSON.stringify(holder.manifest).includes('"drey"');
}

/** For a zip that the user made. */
function holdsTrigger(zip: string): boolean {
  if (!existsSync(zip)) return false;
  const files = unzipSync(readFileSync(zip), {
    filter: ({ name }) => SCRIPT.test(name) && !dirname(name).includes('node_modules'),
  });
  return Object.values(files).some((bytes) => usesTrigger(strFromU8(bytes)));
}

function usesTrigger(code: string): boolean {
  return code.includes(TRIGGER_MARK) || (code.includes('drey/lambda') && code.includes('triggerHandler'));
}
