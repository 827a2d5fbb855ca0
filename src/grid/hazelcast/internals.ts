// All that Drey uses of hazelcast-client beyond its public API. The dependency is pinned to one version for this.
import type { Socket } from 'node:net';
import hazelcast, { type Client } from 'hazelcast-client';
import mapSet from 'hazelcast-client/lib/codec/MapSetCodec.js';
import configBuilder from 'hazelcast-client/lib/config/ConfigBuilder.js';

/** A value in Hazelcast's serialized form. The client passes one through untouched. */
export interface Data {
  toBuffer(): Buffer;
}

export type DataClass = new (bytes: Buffer) => Data;

export interface RepeatingTask {
  timeoutId?: NodeJS.Timeout;
  intervalId?: NodeJS.Timeout;
}

interface Request {
  setCorrelationId(id: number): void;
  setPartitionId(id: number): void;
  toBuffer(): Buffer;
}

interface OpenConnection {
  close(reason: string, cause: null): void;
  getRemoteAddress(): { host: string; port: number };
}

interface Internals {
  init(): Promise<unknown>;
  serializationService: { toData(value: unknown): Data };
  partitionService: { getPartitionCount(): number; getPartitionId(key: Data): number };
  invocationService: { cleanResourcesTask?: RepeatingTask };
  connectionManager: {
    connectionTimeoutMillis: number;
    reconnectToMembersTask?: RepeatingTask;
    connectNetSocket(address: { host: string; port: number }): Promise<Socket>;
    /** Takes a connection into use. If it throws, the client closes that one and tries the next address. */
    onAuthenticated(connection: OpenConnection, response: { memberUuid: { toString(): string } }): OpenConnection;
    getConnectionRegistry(): { getConnections(): OpenConnection[] };
    clientUuid: { leastSignificant: unknown };
    encodeAuthenticationRequest(): Request;
  };
  proxyManager: {
    createProxy(name: string, service: string, handler: () => void): Promise<void>;
    initializeLocalProxy(name: string, service: string, createAtServer: boolean): Promise<object>;
    destroyProxy(name: string, service: string): Promise<void>;
  };
}

export type OpenClient = Pick<Client, 'shutdown' | 'getCluster' | 'getPartitionService'> & Internals;

/** A client that has yet to connect. The public factory gives none until it has, so its attempt cannot be stopped. */
export function buildClient(config: object): OpenClient {
  const { ConfigBuilder } = configBuilder as { ConfigBuilder: new (config: object) => { build(): object } };
  const Unstarted = hazelcast.Client as unknown as new (config: object) => OpenClient;
  return new Unstarted(new ConfigBuilder(config).build());
}

export function dataClassOf(client: OpenClient): DataClass {
  return client.serializationService.toData('').constructor as DataClass;
}

export function encodeMapSet(map: string, key: Data, value: Data, ttlMs: number): Request {
  const { MapSetCodec } = mapSet as { MapSetCodec: { encodeRequest(...fields: unknown[]): Request } };
  return MapSetCodec.encodeRequest(map, key, value, 0, ttlMs);
}

/** The items of a ring's result set, not yet deserialized. */
export function rawItemsOf(resultSet: object): Data[] {
  return (resultSet as { items: Data[] }).items;
}

/** Replaces the way in which one proxy deserializes keys and values. */
export function decodeWith(proxy: object, decode: (data: Data | null) => unknown): void {
  Object.assign(proxy, { toObject: decode });
}
