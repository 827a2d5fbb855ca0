import { LiveApp } from '../../platform/app/live-app.ts';
import { endpointOf, type Endpoint, type EndpointOptions } from './endpoint.ts';
import { HttpService } from './http-service.ts';
import { concealed, resolveConfig, type Config, type ConfigOptions } from '../../platform/config/config.ts';
import type { Logger } from '../../core/environment.ts';
import { DreyError } from '../../core/errors.ts';
import type { Grid } from '../../grid/grid.ts';
import { createMemoryGrid } from '../../grid/memory/memory-grid.ts';
import { createEnvironment } from '../../platform/host/environment.ts';
import { adoptLogLevel } from '../../platform/host/logger.ts';
import { LocalNode } from '../local/node.ts';
import { Pool } from '../local/pool.ts';
import type { Journal } from '../../platform/observability/journal.ts';
import { Store } from '../../engine/store/store.ts';
import { GridService } from '../../engine/service/grid-service.ts';
import {
  validatorOf,
  remoteValidator,
  serveValidator,
  type StartValidator,
} from '../../engine/service/start-validator.ts';
import type { Service } from '../../engine/service/service.ts';

const DRAIN_MS = 2000;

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
  if (endpoint) return new HttpService(endpoint);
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
  const connect = async (): Promise<Store> => {
    const environment = createEnvironment(options.log);
    const grid = await openGrid(config, environment.log);
    undo.push(() => grid.close());
    return new Store(grid, config.settings, environment);
  };

  try {
    if (options.app === undefined) {
      const store = await connect();
      return new GridService({ store, validator: remoteValidator(store), close });
    }
    const app = new LiveApp(options.app);
    undo.push(() => app.dispose());
    await app.load();
    const store = await connect();
    const validator: StartValidator = {
      check: (task, input) => validatorOf(app.catalog).check(task, input),
      tasks: () => validatorOf(app.catalog).tasks(),
      kinds: () => validatorOf(app.catalog).kinds(),
    };
    await serveValidator(store.mail, validator);
    const { settings, hazelcast, given } = config;
    const pool = new Pool(config.workers, { app: app.file, settings, hazelcast, logLevel: given.logLevel }, store.grid);
    const node = new LocalNode(store, pool, app, hosting.journal);
    undo.push(() => node.close(config.hazelcast ? (options.drainMs ?? DRAIN_MS) : 0));
    await node.announce();
    const { onReady, onReload } = hosting;
    onReady?.(store);
    if (onReload) {
      void app.watch((problem) => {
        if (problem === undefined) pool.reload(app.file);
        onReload(problem);
      });
    }
    return new GridService({ store, validator, close });
  } catch (error) {
    await close();
    throw concealed(error, config);
  }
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
  if (!hazelcast) return createMemoryGrid();
  const { connectHazelcast } = await import('../../grid/hazelcast/hazelcast-grid.ts');
  return connectHazelcast({ config: hazelcast, log });
}
