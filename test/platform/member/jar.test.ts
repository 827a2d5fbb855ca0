import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { afterEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { findJar } from '../../../src/platform/member/jar.ts';
import { describeOnMember } from '../../support/member.ts';
import { temporaryFolder } from './script.ts';

afterEach(() => void vi.unstubAllEnvs());

/** A mirror on loopback, and an empty cache. */
async function serve(body: Buffer | string, status = 200) {
  const requests: IncomingMessage[] = [];
  const server = createServer((request, response) => {
    requests.push(request);
    response.writeHead(status).end(body);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const cache = temporaryFolder();
  const host = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  vi.stubEnv('DREY_CACHE_DIR', cache)
    .stubEnv('DREY_HAZELCAST_JAR', '')
    .stubEnv('DREY_MAVEN_MIRROR', `http://${host}/maven/`);
  return { requests, cache, host };
}

describeOnMember('findJar with the real jar', () => {
  it('fetches safely at once, then uses the cache unless it is damaged', async () => {
    const genuine = readFileSync(await findJar());
    const { requests, cache } = await serve(genuine);
    const [path] = await Promise.all([findJar(), findJar(), findJar()]);
    expect(requests[0]!.url).toBe('/maven/com/hazelcast/hazelcast/5.7.0/hazelcast-5.7.0.jar');
    expect(readdirSync(cache)).toEqual(['hazelcast-5.7.0.jar']);
    requests.length = 0;
    expect(await findJar()).toBe(path);
    expect(requests).toHaveLength(0);
    writeFileSync(path, 'damaged');
    expect(readFileSync(await findJar()).equals(genuine)).toBe(true);
  });
});

describe('findJar', () => {
  it('discards a file with the wrong digest', async () => {
    const { cache } = await serve('<html>Sign in</html>');
    await expect(findJar()).rejects.toThrow('does not have the SHA-256 of hazelcast-5.7.0.jar');
    expect(readdirSync(cache)).toEqual([]);
  });

  it("tells of a failed download without the mirror's password", async () => {
    const { host, requests } = await serve('', 404);
    const error = await findJar({ mirror: `http://me:s%40cret@${host}` }).catch((failure) => failure);
    expect(error.message).toMatch(/^Cannot fetch http:\/\/127.*HTTP 404.*DREY_HAZELCAST_JAR/);
    expect(error.message).not.toContain('cret');
    expect(requests[0]!.headers.authorization).toBe(`Basic ${btoa('me:s@cret')}`);
  });

  it('refuses a mirror that is no address, and a jar that is not there', async () => {
    const { cache } = await serve('');
    await expect(findJar({ mirror: 'mirror' })).rejects.toThrow('must be an http or https address');
    await expect(findJar({ jar: `${cache}/absent.jar` })).rejects.toThrow('There is no Hazelcast jar at');
  });
});
