import hazelcast from 'hazelcast-client';
import { DreyError } from '../../core/errors.ts';
import type { StructureKind } from '../grid.ts';
import { closedError } from '../rules.ts';
import { CHECK_MEMBERS, explainFailure } from './failures.ts';
import { decodeWith, type OpenClient } from './internals.ts';
import { decodeText } from './wire.ts';

const PROXIES_PER_KIND_MAX = 1024;
/** A call's deadline grows by a second for each megabyte that it sends. */
const CHARS_PER_MS = 1000;

const KINDS: Record<StructureKind, { service: string; prefix: string }> = {
  map: { service: 'hz:impl:mapService', prefix: '' },
  multiMap: { service: 'hz:impl:multiMapService', prefix: '' },
  list: { service: 'hz:impl:listService', prefix: '' },
  queue: { service: 'hz:impl:queueService', prefix: '' },
  topic: { service: 'hz:impl:ringbufferService', prefix: '_hz_rb_' },
};

const STALL_GRACE_MS = 100;

/** Runs an action on a structure's proxy within a deadline. `chars` is what it sends; Infinity lifts the deadline. */
export type Caller<P> = <T>(action: (proxy: P) => Promise<T>, chars?: number) => Promise<T>;

/**
 * Access to a cluster's structures. Their proxies stay out of the client's own cache, which never shrinks, and from
 * which a reconnecting client would create again every structure that another had destroyed.
 */
export class Cluster {
  private readonly proxies: Record<StructureKind, Map<string, object>> = {
    map: new Map(),
    multiMap: new Map(),
    list: new Map(),
    queue: new Map(),
    topic: new Map(),
  };
  private readonly client: OpenClient;
  private readonly addresses: string;
  private readonly timeoutMs: number;
  private readonly onFailure: (error: unknown) => void;
  private readonly rejecters = new Set<(error: unknown) => void>();
  private closed = false;

  constructor(client: OpenClient, addresses: string, timeoutMs: number, onFailure: (error: unknown) => void) {
    this.client = client;
    this.addresses = addresses;
    this.timeoutMs = timeoutMs;
    this.onFailure = onFailure;
  }

  caller<P>(kind: StructureKind, name: string): Caller<P> {
    const proxies = this.proxies[kind];
    return (action, chars) =>
      this.bounded(() => {
        const proxy = proxies.get(name) ?? this.open(kind, name);
        // Calls that wait for one proxy go on in the order they were made.
        return proxy instanceof Promise ? proxy.then(action) : action(proxy as P);
      }, chars);
  }

  destroy(kind: StructureKind, name: string): Promise<void> {
    const { service, prefix } = KINDS[kind];
    return this.bounded(async () => {
      // A creation still under way could otherwise land after the destroy.
      await Promise.resolve(this.proxies[kind].get(name));
      this.proxies[kind].delete(name);
      await this.client.proxyManager.destroyProxy(prefix + name, service);
    });
  }

  /** The client's own timeout does not end a call that gets no answer. */
  bounded<T>(action: () => Promise<T>, chars = 0): Promise<T> {
    if (this.closed) return Promise.reject(closedError());
    return new Promise((resolve, reject) => {
      const limitMs = this.timeoutMs + Math.floor(chars / CHARS_PER_MS / 1000) * 1000;
      // After a stall of this process, timers run before sockets are served, where the request or its answer may wait.
      const expire = (): unknown => (timer = setTimeout(() => fail(this.timeout(limitMs)), STALL_GRACE_MS));
      let timer: NodeJS.Timeout | undefined = limitMs === Infinity ? undefined : setTimeout(expire, limitMs);
      const finish = (): void => {
        clearTimeout(timer);
        this.rejecters.delete(fail);
      };
      const fail = (error: unknown): void => {
        finish();
        reject(explainFailure(error, this.addresses));
        this.onFailure(error);
      };
      this.rejecters.add(fail);
      try {
        action().then((value) => {
          finish();
          resolve(value);
        }, fail);
      } catch (error) {
        fail(error);
      }
    });
  }

  close(): void {
    this.closed = true;
    for (const fail of this.rejecters) fail(closedError());
  }

  private timeout(limitMs: number): DreyError {
    return new DreyError(
      'UNAVAILABLE',
      `Hazelcast at ${this.addresses} did not answer within ${limitMs / 1000} s. ${CHECK_MEMBERS}`,
    );
  }

  private open(kind: StructureKind, name: string): Promise<object> {
    const { service, prefix } = KINDS[kind];
    const { proxyManager } = this.client;
    const proxies = this.proxies[kind];
    const create = (): Promise<void> => proxyManager.createProxy(prefix + name, service, () => {});
    const opening = create()
      // Creating twice does no harm, but the client does not know that and gives up when a member dies.
      .catch((error: unknown) =>
        error instanceof hazelcast.TargetDisconnectedError ? create() : Promise.reject(error),
      )
      .then(() => proxyManager.initializeLocalProxy(prefix + name, service, false));
    opening.then(
      (proxy) => {
        decodeWith(proxy, decodeText);
        if (proxies.get(name) === opening) proxies.set(name, proxy);
      },
      () => proxies.get(name) === opening && proxies.delete(name),
    );
    // Evicts the oldest proxy, even if it is busy: that costs it one round trip, where tracking use would cost every call.
    if (proxies.size >= PROXIES_PER_KIND_MAX) proxies.delete(proxies.keys().next().value!);
    proxies.set(name, opening);
    return opening;
  }
}
