import { randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import type { Logger } from '../../core/environment.ts';
import { DreyError } from '../../core/errors.ts';
import type { Settings } from '../../core/settings.ts';
import type { Service } from '../../engine/service/service.ts';
import type { Store } from '../../engine/store/store.ts';
import type { Grid } from '../../grid/grid.ts';
import { concealed, resolveConfig, type Config, type ConfigOptions } from '../../platform/config/config.ts';
import { createEnvironment } from '../../platform/host/environment.ts';
import { adoptLogLevel } from '../../platform/host/logger.ts';
import { refuseIfBundled } from '../../platform/host/unbundled.ts';
import type { Journal } from '../../platform/observability/journal.ts';
import { temporaryLocation } from '../../platform/storage/open.ts';
import { endpointOf, type Endpoint, type EndpointOptions } from './endpoint.ts';

const DRAIN_MS = 2000;
/** How long an embedded engine stays for `onEnd` tasks, which nothing else would run. */
const ON_END_MS = 30_000;

export interface OpenOptions extends ConfigOptions, Pick<EndpointOptions, 'url' | 'token'> {
  app?: string;
  log?: Logger;
  /** On a cluster, how long `close` lets running batches finish. */
  drainMs?: number;
}

/** What a command that serves an app adds to the service. */
export interface Hosting {
  journal?: Journal;
  onReady?: (store: Store) => void;
  /** Makes the app load again on each save. It gets the message of a load that failed. */
  onReload?: (problem?: string) => void;
}

/** Embedded with an app alone, a worker of a cluster with both, and only a client with a cluster or a URL alone. */
export async function openService(options: OpenOptions, resolved?: Config, hosting: Hosting = {}): Promise<Service> {
  const config = resolved ?? (await resolveConfig(options));
  adoptLogLevel(config.given.logLevel);
  const endpoint = chooseEndpoint(options, config);
  if (endpoint) return new (await import('./http-service.ts')).HttpService(endpoint);
  if (options.app === undefined && !config.hazelcast) {
    throw new DreyError(
      'INVALID_ARGUMENT',
      'Name an app to run, or a cluster to use: { app }, { hazelcast } or { url }.',
    );
  }
  const undo: (() => Promise<void> | void)[] = [];
  const close = async (): Promise<void> => {
    for (const step of undo.splice(0).reverse()) await step();
  };
  const environment = createEnvironment(options.log);
  const settings = settingsOf(config);
  if (settings.isStorageTemporary)
    undo.push(() => rm(settings.storage!, { recursive: true, force: true, maxRetries: 3 }));
  const connect = async (): Promise<Store> => {
    const { Store } = await import('./engine.ts');
    const grid = await openGrid(config, environment.log);
    undo.push(() => grid.close());
    return new Store(grid, settings, environment);
  };

  try {
    if (options.app === undefined) {
      const [store, { GridService, remoteValidator }] = await Promise.all([connect(), import('./engine.ts')]);
      return new GridService({ store, validator: remoteValidator(store), close });
    }
    const { AppVersion, Pool } = await import(/* webpackIgnore: true */ '../local/index.ts').catch(
      refuseIfBundled('Running an app'),
    );
    const { hazelcast, given } = config;
    const pool = new Pool(config.workers, new AppVersion(options.app, given.logLevel), environment.log);
    undo.push(() => pool.close());
    // The workers take longer to start than the engine to load, so they go first.
    const [{ awaitOnEnds, GridService, serveValidator }, { LocalNode }] = await Promise.all([
      import('./engine.ts'),
      import(/* webpackIgnore: true */ '../local/node.ts'),
      pool.loaded(),
    ]);
    const store = await connect();
    if (config.settings.storage !== undefined) await store.storages.check(config.settings.storage);
    const { validator } = pool;
    await serveValidator(store.mail, validator);
    pool.connect({ settings, hazelcast }, store.grid);
    const node = new LocalNode(store, pool, hosting.journal);
    undo.push(() => node.close(config.hazelcast ? (options.drainMs ?? DRAIN_MS) : 0));
    if (!hazelcast) {
      undo.push(async () => {
        for (const algorithmId of await awaitOnEnds(store, ON_END_MS))
          environment.log.warn('The manager closed before an onEnd task had finished', { algorithmId });
      });
    }
    await node.announce();
    const { onReady, onReload } = hosting;
    onReady?.(store);
    if (onReload) void pool.watch(onReload);
    return new GridService({ store, validator, close });
  } catch (error) {
    await close();
    throw concealed(error, config);
  }
}

function settingsOf({ settings, hazelcast }: Config): Settings {
  if (hazelcast) return settings;
  const isStorageTemporary = settings.storage === undefined;
  return { ...settings, storage: settings.storage ?? temporaryLocation(), isStorageTemporary, isEmbedded: true };
}

function chooseEndpoint(options: OpenOptions, { given, undecidedIn }: Config): Endpoint | undefined {
  const endpoint = endpointOf(options, { DREY_URL: given.url, DREY_API_TOKEN: given.apiToken });
  if (!endpoint || options.url !== undefined || undecidedIn === undefined) return endpoint;
  throw new DreyError(
    'INVALID_ARGUMENT',
    `${undecidedIn}: a url and a cluster are both set. Remove one, or choose with --url or --hazelcast.`,
  );
}

async function openGrid({ hazelcast }: Config, log: Logger): Promise<Grid> {
  if (!hazelcast) return (await import('./engine.ts')).createMemoryGrid({ name: randomUUID() });
  const { connectHazelcast } = await import('../../grid/hazelcast/hazelcast-grid.ts');
  return connectHazelcast({ config: hazelcast, log });
}
