import { messageOf } from '../core/errors.ts';
import { settlesWithin } from '../core/timing.ts';
import { createLogger } from '../platform/host/logger.ts';
import { Journal } from '../platform/observability/journal.ts';
import { PROMETHEUS_TYPE, prometheusText } from '../platform/observability/prometheus.ts';
import type { Store } from '../engine/store/store.ts';

const CLUSTER_MS = 3000;

/** The log, metrics and health of a command that serves an app. */
export class Monitor {
  readonly journal = new Journal(createLogger());
  /** Set while the process takes work. */
  store: Store | undefined;
  readonly onReady = (store: Store): void => void (this.store = store);

  metrics(): Promise<Response> {
    return this.answer(PROMETHEUS_TYPE, (store) => prometheusText(store, this.journal.counts));
  }

  health(): Promise<Response> {
    return this.answer('text/plain', (store) =>
      store
        .shard(0)
        .head()
        .then(() => 'ok\n'),
    );
  }

  private async answer(type: string, read: (store: Store) => Promise<string>): Promise<Response> {
    const { store } = this;
    if (!store) return new Response('Starting or stopping.\n', { status: 503 });
    try {
      const reading = read(store);
      if (await settlesWithin(store.environment.clock, CLUSTER_MS, reading))
        return new Response(await reading, { headers: { 'content-type': type } });
    } catch (error) {
      // The cause can name members, and whoever reaches the port has shown no token.
      store.environment.log.debug('The cluster could not be read', { cause: messageOf(error) });
    }
    return new Response('The cluster does not answer.\n', { status: 503 });
  }
}
