import type { Logger } from '../../core/environment.ts';
import { DreyError } from '../../core/errors.ts';

type Settings = Record<string, unknown>;

export interface ClientSettings extends Settings {
  clusterName: string;
  network: { clusterMembers: string[]; hazelcastCloud?: { discoveryToken?: string } };
}

/** The settings that the engine's guarantees depend on. They override the user's configuration. */
const FIXED: Settings = {
  // Redoing would put an interrupted append in the ring once for each retry.
  network: { redoOperation: false },
  connectionStrategy: { asyncStart: false, reconnectMode: 'ON', connectionRetry: { clusterConnectTimeoutMillis: -1 } },
};

export function clientSettings(config: Settings, callTimeoutMs: number, log: Logger | undefined): ClientSettings {
  // The client refuses addresses beside a token.
  const isCloud = section(section(config.network).hazelcastCloud).discoveryToken != null;
  const defaults = {
    clusterName: 'dev',
    network: { clusterMembers: isCloud ? [] : ['127.0.0.1:5701'], connectionTimeout: 3000 },
    // A pause's timer outlives a shutdown, so the pauses are short.
    connectionStrategy: { connectionRetry: { initialBackoffMillis: 100, maxBackoffMillis: 500, multiplier: 1.5 } },
    metrics: { enabled: false },
    properties: {
      // With pipelining, requests that are queued when a connection closes never settle.
      'hazelcast.client.autopipelining.enabled': false,
      'hazelcast.client.heartbeat.interval': 1000,
      'hazelcast.client.heartbeat.timeout': 10_000,
      // Otherwise a write whose backup lags is reported as a success, and can still be lost.
      'hazelcast.client.operation.fail.on.indeterminate.state': true,
      // The client must stop retrying a call when its caller is told that it failed.
      'hazelcast.client.invocation.timeout.millis': callTimeoutMs,
      'hazelcast.client.invocation.retry.pause.millis': 200,
    },
  };
  refuseUnsupported(config);
  if (section(config.network).redoOperation === true) {
    log?.warn('The Hazelcast setting network.redoOperation is ignored, because it repeats writes.');
  }
  return merge(merge(defaults, config), FIXED) as ClientSettings;
}

function refuseUnsupported(config: Settings): void {
  if (Object.keys(section(config.nearCaches)).length > 0) {
    throw invalidConfig('nearCaches would serve stale state to the engine. Remove it.');
  }
  if (section(config.serialization).isBigEndian === false) {
    throw invalidConfig('Drey needs the default byte order. Remove serialization.isBigEndian.');
  }
}

export function invalidConfig(reason: string): DreyError {
  return new DreyError('INVALID_CONFIG', `The Hazelcast configuration is not valid: ${reason}`);
}

function isPlain(value: unknown): value is Settings {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null;
}

function section(value: unknown): Settings {
  return isPlain(value) ? value : {};
}

function merge(base: Settings, over: Settings): Settings {
  const merged = { ...base };
  for (const [key, value] of Object.entries(over)) {
    const under = merged[key];
    if (isPlain(under) && isPlain(value)) merged[key] = merge(under, value);
    else if (value !== undefined && value !== null) merged[key] = value;
  }
  return merged;
}
