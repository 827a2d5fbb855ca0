import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createWriteStream, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const CLI = fileURLToPath(new URL('../dist/cli.js', import.meta.url));
export const APP = fileURLToPath(new URL('../test/fixtures/apps/chaos-workload.ts', import.meta.url));

/** Starts `drey worker` with a pool of two, which together stand for a host. */
export async function startWorker({ folder, watchdog }, name, network, storage) {
  const file = join(folder, `${name}.yaml`);
  writeFileSync(file, JSON.stringify({ hazelcast: { network }, storage, workers: 2 }));
  const env = Object.fromEntries(Object.entries(process.env).filter(([key]) => !key.startsWith('DREY_')));
  const child = spawn(process.execPath, [CLI, 'worker', APP, '--config', file, '--drain-ms', '2000'], {
    detached: true,
    env,
  });
  child.stderr.pipe(createWriteStream(join(folder, `${name}.log`), { flags: 'a' }));
  const exited = once(child, 'close');
  const group = -Number(child.pid);
  watchdog.guard(group, exited);
  await Promise.race([
    once(child.stdout, 'data'),
    exited.then(([code]) => Promise.reject(new Error(`The ${name} exited with code ${code} before it was ready.`))),
  ]);

  /** Each leads a process group of its own. */
  const pool = () =>
    spawnSync('pgrep', ['-P', String(child.pid), '-f', 'child.js'], { encoding: 'utf8' }).stdout.match(/\d+/g) ?? [];
  const worker = {
    isAlive: () => child.exitCode === null && child.signalCode === null,
    isListedAs: ({ id }) => id.includes(`:${child.pid}:`),
    signal(signal) {
      const pids = pool();
      process.kill(group, signal);
      worker.signalPool(signal, pids);
    },
    /** Signals the processes of its pool, and not the command itself. */
    signalPool(signal, pids = pool()) {
      for (const pid of pids) spawnSync('kill', ['-s', signal.slice(3), pid]);
    },
    async stop() {
      if (worker.isAlive()) child.kill('SIGTERM');
      const killer = setTimeout(() => worker.signal('SIGKILL'), 15_000);
      await exited;
      clearTimeout(killer);
    },
  };
  return worker;
}
