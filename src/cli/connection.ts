import type { Config } from '../platform/config/config.ts';
import { DreyError } from '../core/errors.ts';
import { adoptLogLevel } from '../platform/host/logger.ts';
import type { Hosting } from '../hosts/library/open.ts';
import type { Service } from '../engine/service/service.ts';
import { unlessStopped } from './signals.ts';

export interface ConnectionOptions {
  app?: string;
  config?: string;
  hazelcast?: string;
  workers?: number;
  idleCores?: number;
  drainMs?: number;
  url?: string;
  token?: string;
}

/** A command calls this once, since a replacer may run a program. */
export async function readConfig(options: ConnectionOptions): Promise<Config> {
  const { resolveConfig } = await import('../platform/config/config.ts');
  const config = await resolveConfig(options);
  adoptLogLevel(config.given.logLevel);
  return config;
}

/** The members that a flag or DREY_HAZELCAST names. Those of a file may be replaced values, which are not printed. */
export function printableMembers(options: ConnectionOptions): string | undefined {
  return options.hazelcast ?? (process.env.DREY_HAZELCAST || undefined);
}

/** For the commands that need a cluster or a deployment, and cannot use an embedded engine. */
export function requireCluster({ hazelcast }: Config, advice = ''): void {
  if (hazelcast) return;
  throw new DreyError(
    'INVALID_ARGUMENT',
    'No cluster is named. Give --hazelcast HOST:PORT, set DREY_HAZELCAST, or list members in drey.yaml. ' +
      `"drey member" starts one.${advice}`,
  );
}

/** Opens the service for the length of `use`. `stop` cuts short the wait for an app or a cluster. */
export async function withService(
  options: ConnectionOptions,
  config: Config,
  use: (service: Service) => Promise<void>,
  stop?: AbortSignal,
  hosting?: Hosting,
): Promise<void> {
  const { openService } = await import('../hosts/library/open.ts');
  const opening = openService(options, config, hosting);
  const service = await (stop ? unlessStopped(opening, stop) : opening);
  try {
    await use(service);
  } finally {
    await service.close();
  }
}

/** Connects to the named cluster or deployment as a client that runs no tasks. */
export async function withCluster(options: ConnectionOptions, use: (service: Service) => Promise<void>): Promise<void> {
  const config = await readConfig(options);
  if ((options.url ?? config.given.url) === undefined) requireCluster(config, ' For a deployment, give --url.');
  await withService(options, config, use);
}
