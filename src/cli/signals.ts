import { constants } from 'node:os';

const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

// npm and npx pass on a Ctrl-C that the terminal has already sent to the whole group.
const ECHO_MS = 100;

/** The reason of the signal that `listenForStop` returns. */
export class Interruption extends Error {
  readonly exitCode: number;

  constructor(signal: NodeJS.Signals) {
    super(`Stopped by ${signal}`);
    this.exitCode = 128 + constants.signals[signal];
  }
}

/** Aborts on the first request to stop, so that the command can tidy up. A second ends the process at once. */
export function listenForStop(): AbortSignal {
  const controller = new AbortController();
  let firstAtMs = Infinity;
  for (const name of STOP_SIGNALS) {
    process.on(name, () => {
      const interruption = new Interruption(name);
      if (performance.now() - firstAtMs > ECHO_MS) process.exit(interruption.exitCode);
      firstAtMs = Math.min(firstAtMs, performance.now());
      controller.abort(interruption);
    });
  }
  return controller.signal;
}

/** Settles as `work` does, or rejects with the signal's reason if that comes first. The work itself goes on. */
export function unlessStopped<T>(work: Promise<T>, stop: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const onAbort = (): void => reject(stop.reason as Error);
    if (stop.aborted) onAbort();
    stop.addEventListener('abort', onAbort);
    void work.then(resolve, reject).finally(() => stop.removeEventListener('abort', onAbort));
  });
}

/** Runs a command that serves until it is stopped, so a request to stop counts as success. */
export async function serve(action: (stop: AbortSignal) => Promise<void>): Promise<void> {
  const stop = listenForStop();
  try {
    await action(stop);
  } catch (error) {
    if (error !== stop.reason) throw error;
  }
}

/** Keeps the process alive until the signal aborts. */
export async function untilStopped(stop: AbortSignal): Promise<void> {
  if (stop.aborted) return;
  const keepAlive = setInterval(() => {}, 3_600_000);
  await new Promise((resolve) => stop.addEventListener('abort', resolve));
  clearInterval(keepAlive);
}
