import { spawn } from 'node:child_process';
import { rm } from 'node:fs/promises';

/** The watchdog's stdin closes however the parent ends. The last line that it read lists the processes still to be killed. */
const SCRIPT = `
let input = '';
process.stdin.on('data', (chunk) => (input += chunk)).on('close', () => {
  for (const pid of JSON.parse(input.trim().split('\\n').pop() || '[]')) {
    try { process.kill(pid, 'SIGKILL'); } catch {}
  }
  require('node:fs').rmSync(process.argv[1], { recursive: true, force: true, maxRetries: 5 });
});`;

export interface Watchdog {
  /** Guards a process until it has exited, after which its id may become another's. */
  guard(pid: number, exited: Promise<void>): void;
  /** Ends the watchdog and removes the folder. */
  dismiss(): Promise<void>;
}

/** Starts a process that kills the members and removes their folder if this one dies. A JVM cannot notice that itself. */
export function startWatchdog(folder: string): Watchdog {
  // Detached, so that a signal to the whole process group leaves it to clean up.
  const child = spawn(process.execPath, ['-e', SCRIPT, folder], {
    stdio: ['pipe', 'ignore', 'ignore'],
    env: { ...process.env, NODE_OPTIONS: '' },
    detached: true,
    windowsHide: true,
  });
  const ended = new Promise((resolve) => child.once('close', resolve).once('error', resolve));
  child.stdin.on('error', () => {});
  const pids = new Set<number>();
  const report = (): unknown => child.stdin.write(`${JSON.stringify([...pids])}\n`);
  return {
    guard(pid: number, exited: Promise<void>): void {
      pids.add(pid);
      report();
      void exited.then(() => pids.delete(pid) && report());
    },
    async dismiss(): Promise<void> {
      await rm(folder, { recursive: true, force: true, maxRetries: 5 });
      child.kill('SIGKILL');
      await ended;
    },
  };
}
