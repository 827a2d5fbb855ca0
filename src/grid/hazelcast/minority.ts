import hazelcast from 'hazelcast-client';
import type { OpenClient } from './internals.ts';

/** How long to avoid a minority: enough to try every other address, but short, since it may regain its majority. */
const AVOID_MS = 2000;
const ESCAPE_GAP_MS = 5000;

/**
 * A client takes its list of members from one of them. If that one is cut off, the client follows it into the minority
 * and is refused for as long as the split lasts. Returns a listener for failures, which then tries the other addresses.
 */
export function escapeMinorities(client: OpenClient, addresses: string[]): (failure: unknown) => void {
  const { connectionManager } = client;
  const accept = connectionManager.onAuthenticated.bind(connectionManager);
  let minority: string[] = [];
  let escapedAtMs = -Infinity;

  // A member is known by its id, since a host name, a proxy or Hazelcast Cloud hides which one an address leads to.
  connectionManager.onAuthenticated = (connection, response): ReturnType<typeof accept> => {
    if (performance.now() - escapedAtMs < AVOID_MS && minority.includes(response.memberUuid.toString()))
      throw new Error('That member has no majority');
    return accept(connection, response);
  };

  return (failure) => {
    if (!(failure instanceof hazelcast.SplitBrainProtectionError)) return;
    if (performance.now() - escapedAtMs < ESCAPE_GAP_MS) return;
    const members = client.getCluster().getMembers();
    const taken = members.map(({ address }) => `${address.host}:${address.port}`);
    if (addresses.length > 0 && addresses.every((address) => taken.includes(address))) return;
    minority = members.map(({ uuid }) => uuid.toString());
    escapedAtMs = performance.now();
    for (const connection of connectionManager.getConnectionRegistry().getConnections()) {
      connection.close('It leads to a minority of a split cluster', null);
    }
  };
}
