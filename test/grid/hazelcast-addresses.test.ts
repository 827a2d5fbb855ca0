import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer as createHttpsServer, globalAgent } from 'node:https';
import { connect, type AddressInfo, type Server } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { createServer as createTlsServer } from 'node:tls';
import { beforeAll, expect, it, onTestFinished } from 'vitest';
import { connectHazelcast } from '../../src/grid/hazelcast/hazelcast-grid.ts';
import { resolveConfig } from '../../src/platform/config/config.ts';
import { findJar } from '../../src/platform/member/jar.ts';
import { memberSettings } from '../../src/platform/member/settings.ts';
import { freePort } from '../support/cli.ts';
import { JVM_FLAGS, startServer } from '../support/java-server.ts';
import { describeOnMember, memberAddress, uniqueName } from '../support/member.ts';

// A shared key gives TLS without a certificate.
const psk = randomBytes(32);
const CIPHER = { ciphers: 'PSK', maxVersion: 'TLSv1.2' } as const;
const SERVER_TLS = { ...CIPHER, pskCallback: () => psk };
const CLIENT_TLS = { ...CIPHER, pskCallback: () => ({ psk, identity: 'test' }), checkServerIdentity: () => undefined };

const portOf = (address: string) => Number(address.split(':')[1]);

async function listen(server: Server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return `127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/** Community members do not speak TLS. */
const behindTls = (address: string) =>
  listen(
    createTlsServer(SERVER_TLS, (socket) => pipeline(socket, connect(portOf(address), '127.0.0.1'), socket, () => {})),
  );

async function gridOf(config: Record<string, unknown>, connectTimeoutMs = 60_000) {
  const grid = await connectHazelcast({ config, connectTimeoutMs });
  onTestFinished(() => grid.close());
  return grid;
}

describeOnMember('a discovery token alone, on a mock of Hazelcast Cloud', () => {
  async function configWith(discoveryToken: string) {
    const members = JSON.stringify([{ 'private-address': memberAddress(), 'public-address': memberAddress() }]);
    const cloud = createHttpsServer(SERVER_TLS, ({ url }, response) =>
      url!.endsWith('token=right') ? response.end(members) : response.writeHead(404).end(),
    );
    const { options } = globalAgent;
    globalAgent.options = { ...options, ...CLIENT_TLS };
    onTestFinished(() => void (globalAgent.options = options));
    const properties = { 'hazelcast.client.cloud.url': `https://${await listen(cloud)}` };
    return (await resolveConfig({ hazelcast: { network: { hazelcastCloud: { discoveryToken } }, properties } }, {}))
      .hazelcast!;
  }

  it('finds the members', async () => {
    const grid = await gridOf(await configWith('right'));
    expect(await grid.map(uniqueName('cloud')).keys()).toEqual([]);
  });

  it('is named, and not quoted, if it finds none', async () => {
    await expect(gridOf(await configWith('wrong'), 200)).rejects.toThrow(
      'No Hazelcast member answered at Hazelcast Cloud within 0.2 s. Check the discoveryToken,',
    );
  });
});

describeOnMember('a client that is connected to a minority', () => {
  let minority: string;
  // One of three members, which never meets the others. The shared member stands for them.
  beforeAll(async () => {
    const port = await freePort();
    minority = `127.0.0.1:${port}`;
    const settings: any = memberSettings({ clusterName: 'dev', port, addresses: [minority, minority, minority] });
    settings.hazelcast.network.join['tcp-ip'] = { enabled: false };
    const folder = mkdtempSync(join(tmpdir(), 'drey-minority-'));
    const file = join(folder, 'member.yaml');
    writeFileSync(file, JSON.stringify(settings));
    const main = 'com.hazelcast.core.server.HazelcastMemberStarter';
    const args = [...JVM_FLAGS, `-Dhazelcast.config=${file}`, '-cp', await findJar({}), main];
    return startServer('java', args, /is STARTED/).finally(() => rmSync(folder, { recursive: true }));
  });

  it.each([
    ['host names', (address: string) => `localhost:${portOf(address)}`, {}],
    ['TLS', behindTls, { ssl: { enabled: true, sslOptions: CLIENT_TLS } }],
  ])('leaves it, with %s', async (_, reach, network) => {
    const grid = await gridOf({
      network: {
        ...network,
        clusterMembers: [await reach(minority), await reach(memberAddress())],
        smartRouting: false,
      },
      properties: { 'hazelcast.client.shuffle.member.list': false },
    });
    const map = grid.map(uniqueName('split'));
    await expect(map.set('key', 'value')).rejects.toThrow(/split.brain/i);
    await expect.poll(() => map.set('key', 'value').then(() => map.get('key'))).toBe('value');
  });
});
