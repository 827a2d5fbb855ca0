import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const inRepository = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));

/** A rewrite that replaces `sound`, which must occur once in its file, with `broken`. */
export function patching(patches) {
  return (path, source) =>
    patches.reduce((text, { file, sound, broken }) => {
      if (path !== inRepository(file)) return text;
      const parts = text.split(sound);
      if (parts.length !== 2) throw new Error(`${file} must hold this exactly once: ${sound}`);
      return parts.join(broken);
    }, source);
}

/** Changes files on their way into the bundle. The files themselves are left alone. */
function rewriting(rewrite) {
  const load = ({ path }) => ({ contents: rewrite(path, readFileSync(path, 'utf8')), loader: 'ts' });
  return { name: 'rewrite', setup: (builder) => builder.onLoad({ filter: /\.ts$/ }, load) };
}

/** Bundles the simulator and the engine into a temporary file, and runs that. */
export async function launch(args, { rewrite, stdio = 'pipe', entry = 'sim/main.ts' } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'drey-sim-'));
  const outfile = join(folder, 'sim.mjs');
  try {
    await build({
      entryPoints: [inRepository(entry)],
      outfile,
      bundle: true,
      platform: 'node',
      format: 'esm',
      target: 'node20',
      alias: { 'node:async_hooks': inRepository('sim/world/async-hooks.ts') },
      logLevel: 'silent',
      plugins: rewrite ? [rewriting(rewrite)] : [],
    });
    // Nearly all that a seed allocates dies with it, so a large nursery saves most of the collector's work.
    return spawnSync(process.execPath, ['--min-semi-space-size=32', outfile, ...args], {
      stdio,
      encoding: 'utf8',
      maxBuffer: Infinity,
    });
  } finally {
    rmSync(folder, { recursive: true });
  }
}
