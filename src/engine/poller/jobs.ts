import { BackgroundJob } from '../../core/background-job.ts';
import type { Environment } from '../../core/environment.ts';

/** What a poller does side by side, each as its log calls it. */
const NAMES = {
  read: 'Reading the topic',
  order: 'Writing to the topic',
  admit: 'Reading the records',
  save: 'Saving a checkpoint',
  renew: 'Renewing the lease',
  close: 'Invoking the terminator',
  listen: 'Reading heartbeats',
  post: 'Posting progress',
};

type Key = keyof typeof NAMES;
export type Jobs = Record<Key, BackgroundJob>;

export function createJobs(
  environment: Environment,
  signal: AbortSignal,
  jobs: Record<Key, () => Promise<unknown>>,
): Jobs {
  const keys = Object.keys(NAMES) as Key[];
  return Object.fromEntries(
    keys.map((key) => [key, new BackgroundJob(NAMES[key], environment, signal, jobs[key])]),
  ) as Jobs;
}
