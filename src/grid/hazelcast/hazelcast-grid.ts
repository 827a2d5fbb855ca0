import type { Logger } from '../../core/environment.ts';
import type { Grid } from '../grid.ts';
import { CANARY_MAP, createIntegrityCheck } from './integrity.ts';
import { clientSettings } from './client-config.ts';
import { Cluster } from './cluster.ts';
import { addressesOf, openConnection } from './connection.ts';
import { hazelcastBytes, hazelcastDocuments, hazelcastMap, hazelcastMultiMap } from './hazelcast-map.ts';
import { hazelcastList, hazelcastQueue } from './hazelcast-sequences.ts';
import { hazelcastTopic } from './hazelcast-topic.ts';
import { heapBytesOf } from './heap.ts';
import { dataClassOf } from './internals.ts';
import { escapeMinorities } from './minority.ts';

export interface HazelcastOptions {
  /** The Node client's own configuration. Default: the cluster `dev` at 127.0.0.1:5701. */
  config?: Record<string, unknown>;
  /** How long the first connection may take. Later ones are tried for ever. Default: 5,000. */
  connectTimeoutMs?: number;
  /** How long a call may take, with a second more for each megabyte that it sends. Default: 15,000. */
  callTimeoutMs?: number;
  /** Receives the client's own log at the debug level. Default: none. */
  log?: Logger;
}

export async function connectHazelcast(options: HazelcastOptions = {}): Promise<Grid> {
  const { config = {}, connectTimeoutMs = 5000, callTimeoutMs = 15_000, log } = options;
  const settings = clientSettings(config, callTimeoutMs, log);
  const connection = await openConnection(settings, connectTimeoutMs, log);
  const { client } = connection;
  const escape = escapeMinorities(client, settings.network.clusterMembers);
  const cluster = new Cluster(client, addressesOf(settings), callTimeoutMs, escape);
  const Serialized = dataClassOf(client);
  const integrity = createIntegrityCheck(client, hazelcastMap(cluster.caller('map', CANARY_MAP)));

  return {
    client,
    map: (name) => hazelcastMap(cluster.caller('map', name)),
    documents: (name) => hazelcastDocuments(cluster.caller('map', name)),
    bytes: (name) => hazelcastBytes(cluster.caller('map', name)),
    multiMap: (name) => hazelcastMultiMap(cluster.caller('multiMap', name)),
    list: (name) => hazelcastList(cluster.caller('list', name)),
    queue: (name) => hazelcastQueue(cluster.caller('queue', name)),
    topic: (name) => hazelcastTopic(cluster.caller('topic', name), Serialized),
    destroy: (kind, name) => cluster.destroy(kind, name),
    integrity: () => cluster.bounded(integrity),
    heapBytes: () => Promise.resolve(heapBytesOf(client.getCluster().getMembers())),
    close(): Promise<void> {
      cluster.close();
      return connection.close();
    },
  };
}
