import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** A TCP proxy on loopback in front of one member, for clients with `smartRouting` off. */
export async function startProxy(target) {
  const [host, port] = target.split(':');
  const links = new Set();
  let swallowsAfter = () => false;

  const server = createServer({ noDelay: true }, (client) => {
    const member = connect({ host, port: Number(port), noDelay: true });
    const link = { isDeaf: false, cut: () => [client, member].forEach((socket) => socket.destroy()) };
    links.add(link);
    client.on('data', (bytes) => {
      link.isDeaf ||= swallowsAfter(bytes);
      member.write(bytes);
    });
    member.on('data', (bytes) => {
      if (link.isDeaf) proxy.swallowedBytes += bytes.length;
      else client.write(bytes);
    });
    for (const socket of [client, member]) {
      socket.on('error', () => {}).on('close', () => links.delete(link) && link.cut());
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  const proxy = {
    address: `127.0.0.1:${server.address().port}`,
    swallowedBytes: 0,
    /** Once a connection has sent bytes that pass `test`, its requests still arrive, but no reply does. */
    swallowAfter: (test) => void (swallowsAfter = test),
    /** Returns how many connections there were. */
    cut() {
      links.forEach((link) => link.cut());
      return links.size;
    },
    close() {
      server.close();
      proxy.cut();
    },
  };
  return proxy;
}
