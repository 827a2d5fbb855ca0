import { once } from 'node:events';
import { type AddressInfo, createServer, type Server } from 'node:net';
import { DreyError, messageOf } from '../../core/errors.ts';

/** Ports that are free on loopback now: `count` in a row from `first`, or any if `first` is 0. */
export async function choosePorts(first: number, count: number): Promise<number[]> {
  const held: Server[] = [];
  try {
    for (let index = 0; index < count; index++) held.push(await hold(first === 0 ? 0 : first + index));
    return held.map((server) => (server.address() as AddressInfo).port);
  } finally {
    await Promise.all(held.map((server) => once(server.close(), 'close')));
  }
}

async function hold(port: number): Promise<Server> {
  // A client that is waiting for its member may connect at once, and would keep the server from closing.
  const server = createServer((socket) => socket.destroy()).listen(port, '127.0.0.1');
  try {
    await once(server, 'listening');
    return server;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EADDRINUSE') throw portInUse(port);
    throw new DreyError('UNAVAILABLE', `Cannot use port ${port} (${messageOf(error)}). Choose another with --port.`);
  }
}

export function portInUse(port: number): DreyError {
  return new DreyError('CONFLICT', `Port ${port} is in use. Stop what listens there, or choose another with --port.`);
}
