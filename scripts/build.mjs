// Installs the dependencies if they are missing, then compiles src/ to dist/.
import { spawnSync } from 'node:child_process';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

// npm also runs this when an app links to an installed copy, which is built and has no source.
if (!existsSync('src')) process.exit(0);

function run(command) {
  return spawnSync(command, { shell: true, stdio: ['ignore', 2, 2] }).status ?? 1;
}

/** Makes dist/ equal to `built`, a whole file at a time, since tests may be running from it. */
function publish(built) {
  const names = new Set(readdirSync(built, { recursive: true }));
  for (const name of names) {
    const [from, to] = [join(built, name), join('dist', name)];
    if (statSync(from).isDirectory() || (existsSync(to) && readFileSync(to).equals(readFileSync(from)))) continue;
    mkdirSync(dirname(to), { recursive: true });
    renameSync(from, to);
  }
  for (const name of readdirSync('dist', { recursive: true })) {
    if (!names.has(name)) rmSync(join('dist', name), { recursive: true, force: true });
  }
}

if (!existsSync('node_modules/typescript') && run('npm ci --include=dev --ignore-scripts --loglevel=error') !== 0) {
  process.exit(1);
}

if (run('node src/web/dashboard/bundle.mjs') !== 0) process.exit(1);

mkdirSync('.cache', { recursive: true });
// Whatever belongs in dist/ must be written here first, or it counts as stale.
const built = mkdtempSync('.cache/build-');
try {
  process.exitCode = run(`npx --no-install tsc --outDir ${built}`);
  // tsc emits in spite of type errors. If it emitted nothing, the last build stays.
  if (existsSync(join(built, 'cli.js'))) {
    chmodSync(join(built, 'cli.js'), 0o755);
    publish(built);
  }
} finally {
  rmSync(built, { recursive: true, force: true });
}
