import { randomInt } from 'node:crypto';
import { encodeMapSet, type OpenClient } from './internals.ts';

/** Requests as bytes, for a thread that has a socket and no client. */
export interface RawRequests {
  /** Those that the client is connected to now. */
  members(): { host: string; port: number }[];
  /** Opens a connection. The member replies once. */
  greeting(): Buffer;
  /** Sets a map's entry. The value's last character is the last byte. */
  set(map: string, key: string, value: string, ttlMs: number): Buffer;
}

export function rawRequestsOf(client: OpenClient): RawRequests {
  const { connectionManager, serializationService, partitionService } = client;
  return {
    members: () =>
      connectionManager
        .getConnectionRegistry()
        .getConnections()
        .map((one) => one.getRemoteAddress())
        .map(({ host, port }) => ({ host, port })),
    greeting() {
      // As another client, or the member would take this connection's end for the client's.
      const clientUuid = {
        mostSignificant: randomInt(2 ** 47),
        leastSignificant: connectionManager.clientUuid.leastSignificant,
      };
      const message = (
        Object.assign(Object.create(connectionManager), { clientUuid }) as typeof connectionManager
      ).encodeAuthenticationRequest();
      message.setCorrelationId(1);
      return Buffer.concat([Buffer.from('CP2'), message.toBuffer()]);
    },
    set(map, key, value, ttlMs) {
      const keyData = serializationService.toData(key);
      const message = encodeMapSet(map, keyData, serializationService.toData(value), ttlMs);
      message.setPartitionId(partitionService.getPartitionId(keyData));
      message.setCorrelationId(2);
      return message.toBuffer();
    },
  };
}
