import { connect, type Socket } from 'node:net';
import type { ILogger } from 'hazelcast-client';
import type { Logger } from '../../core/environment.ts';
import { DreyError, messageOf } from '../../core/errors.ts';
import { type ClientSettings, invalidConfig } from './client-config.ts';
import { buildClient, type OpenClient } from './internals.ts';

export interface Connection {
  client: OpenClient;
  close(): Promise<void>;
}

/** The client has one timeout for the first connection and all later ones. It is left endless, and the first is timed here. */
export async function openConnection(settings: ClientSettings, timeoutMs: number, log?: Logger): Promise<Connection> {
  let turnedAway = false;
  let giveUp = (): void => {};
  const customLogger = clientLogger((source, message) => {
    log?.debug(message, { source });
    // The log is the only place where the client tells why an attempt failed.
    if (!message.includes('cluster name on the client does not match')) return;
    turnedAway = true;
    if (settings.network.clusterMembers.length === 1) giveUp();
  });

  let client: OpenClient;
  try {
    client = buildClient({ customLogger, ...settings });
  } catch (error) {
    throw invalidConfig(messageOf(error).replace('Config validation error: ', ''));
  }
  const abortDials = makeDialsAbortable(client);
  const started = client.init();

  async function close(): Promise<void> {
    await client.shutdown();
    abortDials();
    // A start that the shutdown interrupted still goes on to set its timers.
    void started.catch(() => {}).then(() => stopTimers(client));
  }

  let timer: NodeJS.Timeout | undefined;
  try {
    await new Promise((resolve, reject) => {
      giveUp = (): void => reject(turnedAway ? wrongCluster(settings) : noAnswer(settings, timeoutMs));
      timer = setTimeout(giveUp, timeoutMs);
      started.then(resolve, (error: unknown) => reject(cannotConnect(settings, error)));
    });
    return { client, close };
  } catch (error) {
    await close();
    throw error;
  } finally {
    clearTimeout(timer);
  }
}

function isCloud({ network }: ClientSettings): boolean {
  return network.hazelcastCloud?.discoveryToken !== undefined;
}

export function addressesOf(settings: ClientSettings): string {
  return isCloud(settings) ? 'Hazelcast Cloud' : settings.network.clusterMembers.join(', ');
}

function noAnswer(settings: ClientSettings, timeoutMs: number): DreyError {
  return new DreyError(
    'UNAVAILABLE',
    `No Hazelcast member answered at ${addressesOf(settings)} within ${timeoutMs / 1000} s. ` +
      (isCloud(settings)
        ? 'Check the discoveryToken, the ssl settings, and that the cluster is running.'
        : 'Start one with "drey member", or check --hazelcast.'),
  );
}

function wrongCluster(settings: ClientSettings): DreyError {
  return new DreyError(
    'UNAVAILABLE',
    `The Hazelcast member at ${addressesOf(settings)} refused the cluster name or the ` +
      'credentials. Set hazelcast.clusterName to the name of that cluster.',
  );
}

function cannotConnect(settings: ClientSettings, error: unknown): DreyError {
  return new DreyError('UNAVAILABLE', `Cannot connect to Hazelcast at ${addressesOf(settings)}: ${messageOf(error)}`);
}

function clientLogger(write: (source: string, message: string) => void): ILogger {
  const ignore = (): void => {};
  return { error: write, warn: write, info: write, log: ignore, debug: ignore, trace: ignore };
}

/** The client's shutdown forgets sockets that are still connecting, and they would keep the process alive. */
function makeDialsAbortable({ connectionManager }: OpenClient): () => void {
  const dialling = new Set<Socket>();
  connectionManager.connectNetSocket = ({ host, port }): Promise<Socket> =>
    new Promise((resolve, reject) => {
      const socket = connect({ host, port, timeout: connectionManager.connectionTimeoutMillis });
      dialling.add(socket);
      socket.once('timeout', () => socket.destroy(new Error(`Connecting to ${host}:${port} timed out`)));
      socket.on('error', (error) => {
        dialling.delete(socket);
        reject(error);
      });
      socket.once('connect', () => {
        dialling.delete(socket);
        resolve(gatherWrites(socket.setTimeout(0)));
      });
    });
  return () => dialling.forEach((socket) => socket.destroy(new Error('The client has shut down')));
}

/** The first write of a turn goes at once, and the rest in one system call. The client's own way to do this loses requests. */
function gatherWrites(socket: Socket): Socket {
  const write = socket.write.bind(socket);
  let writes = 0;
  const flush = (): void => {
    writes = 0;
    socket.uncork();
  };
  socket.write = ((...args: Parameters<typeof write>): boolean => {
    if (++writes === 1) process.nextTick(flush);
    else if (writes === 2) socket.cork();
    return write(...args);
  }) as typeof write;
  return socket;
}

function stopTimers(client: OpenClient): void {
  for (const task of [client.connectionManager.reconnectToMembersTask, client.invocationService.cleanResourcesTask]) {
    clearTimeout(task?.timeoutId);
    clearInterval(task?.intervalId);
  }
}
