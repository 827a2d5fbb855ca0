import { DreyError } from '../../core/errors.ts';
import type { Settings } from '../../core/settings.ts';

/** The configuration, resolved and checked at deploy time, so that no function pays for that on a cold start. */
export interface Deployment {
  settings: Settings;
  hazelcast: Record<string, unknown>;
  functions: { poller: string; worker: string; terminator: string };
  /** The most worker invocations at once, for each topic. */
  workers: number;
  workerTimeoutMs: number;
}

export function readDeployment(): Deployment {
  const text = process.env.DREY_DEPLOYMENT;
  if (text) return JSON.parse(text) as Deployment;
  throw new DreyError(
    'INVALID_CONFIG',
    'DREY_DEPLOYMENT is not set. Add drey/serverless to the plugins of serverless.yml.',
  );
}

/** The time that a worker reserves to connect before its tasks and to commit after them. */
export function reserveMs(workerTimeoutMs: number): number {
  return Math.min(10_000, workerTimeoutMs / 4);
}

/** The longest `maxDurationMs` that a worker can honour. */
export function taskLimitMs(workerTimeoutMs: number): number {
  return Math.floor(workerTimeoutMs - reserveMs(workerTimeoutMs));
}

/** Refuses a task that its function would cut short. */
export function checkTaskLimit(
  { name, maxDurationMs = 0 }: { name: string; maxDurationMs?: number },
  workerTimeoutMs: number,
): void {
  if (maxDurationMs <= taskLimitMs(workerTimeoutMs)) return;
  throw new DreyError(
    'INVALID_ARGUMENT',
    `Task "${name}" has a limit of ${maxDurationMs} ms, but the worker function's timeout of ${workerTimeoutMs / 1000} s ` +
      `allows at most ${taskLimitMs(workerTimeoutMs)} ms. Raise that timeout (900 s at most), or lower maxDurationMs.`,
  );
}
