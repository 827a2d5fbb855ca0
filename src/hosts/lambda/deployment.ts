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
  if (text) {
    const deployment = JSON.parse(text) as Deployment;
    // Apart from the rest, since only CloudFormation knows the name of a bucket that it makes.
    deployment.settings.storage ??= process.env.DREY_DEPLOYED_STORAGE || undefined;
    return deployment;
  }
  throw new DreyError(
    'INVALID_CONFIG',
    'DREY_DEPLOYMENT is not set. Add drey/serverless to the plugins of serverless.yml. ' +
      'If it is there and this function is a trigger, set "dreyTrigger: true" on the function.',
  );
}

/** A text that only a trigger's code holds, however it is bundled or minified. A deploy looks for it. */
export const TRIGGER_MARK = 'drey.trigger.v1';

/** What a deploy tells a trigger about its events, since an event does not say how it was set up. */
export interface TriggerSettings {
  /** Lambda heeds `batchItemFailures`. */
  reportsFailures?: boolean;
  /** A rule sends an input of the user's in place of its event. */
  hasCustomEvents?: boolean;
}

export function readTriggerSettings(): TriggerSettings {
  return JSON.parse(process.env.DREY_TRIGGER || '{}') as TriggerSettings;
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
