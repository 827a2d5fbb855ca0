import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync, readlinkSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { afterEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { connectHazelcast } from '../../../src/grid/hazelcast/hazelcast-grid.ts';
import { startMembers } from '../../../src/platform/member/members.ts';
import { describeOnMember } from '../../support/member.ts';
import { runScript, temporaryFolder } from './script.ts';

const onLinux = process.platform === 'linux';
afterEach(() => void vi.unstubAllEnvs());

/** A zombie counts as ended: in a container, nothing may reap it. */
function isRunning(pid: number) {
  try {
    return onLinux ? !readFileSync(`/proc/${pid}/stat`, 'utf8').includes(') Z ') : process.kill(pid, 0);
  } catch {
    return false;
  }
}

/** The local address of each of a process's TCP and UDP sockets, in the kernel's hexadecimal. */
function boundAddresses(pid: number) {
  const links = readdirSync(`/proc/${pid}/fd`).map((fd) => {
    try {
      return readlinkSync(`/proc/${pid}/fd/${fd}`);
    } catch {
      return 'closed meanwhile';
    }
  });
  return readdirSync(`/proc/${pid}/net`)
    .filter((table) => /^(tcp|udp)6?$/.test(table))
    .flatMap((table) => readFileSync(`/proc/${pid}/net/${table}`, 'utf8').split('\n'))
    .map((line) => line.trim().split(/\s+/))
    .filter((fields) => links.includes(`socket:[${fields[9]}]`))
    .map((fields) => fields[1]!.split(':')[0]);
}

describe('startMembers', () => {
  it('says that Java is missing', async () => {
    vi.stubEnv('JAVA_HOME', '').stubEnv('PATH', temporaryFolder());
    await expect(startMembers({ port: 0 })).rejects.toThrow('needs Java 17 or later, but there is no Java on the PATH');
  });

  it.skipIf(process.platform === 'win32')('says that the Java in JAVA_HOME is too old', async () => {
    const home = temporaryFolder();
    mkdirSync(`${home}/bin`);
    writeFileSync(`${home}/bin/java`, `#!/bin/sh\necho 'openjdk version "1.8.0_392"' >&2\n`, { mode: 0o755 });
    vi.stubEnv('JAVA_HOME', home);
    await expect(startMembers({ port: 0 })).rejects.toThrow(`the one in JAVA_HOME (${home}) is Java 8`);
  });

  it('says that a port is in use', async () => {
    const server = createServer().listen(0, '127.0.0.1');
    await once(server, 'listening');
    onTestFinished(() => void server.close());
    const { port } = server.address() as AddressInfo;
    await expect(startMembers({ port })).rejects.toThrow(`Port ${port} is in use`);
  });

  it.each([{ members: 0 }, { port: 65_535, members: 2 }, { heapMb: 1.5 }])('refuses %j', async (options) => {
    await expect(startMembers(options)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  });
});

describeOnMember('real members', () => {
  it('form a cluster on loopback that serves only with a majority, and leave nothing behind', async () => {
    const folder = temporaryFolder();
    vi.stubEnv('TMPDIR', folder);
    const members = await startMembers({ port: 0, members: 3, fastStart: true, clusterName: 'trio' });
    onTestFinished(() => members.stop());
    const grid = await connectHazelcast({
      config: { clusterName: 'trio', network: { clusterMembers: members.addresses } },
      connectTimeoutMs: 60_000,
    });
    onTestFinished(() => grid.close());
    expect(await grid.topic('t').append(['a'])).toBe(0);
    expect(await grid.topic('t').capacity()).toBe(10_000);
    if (onLinux) {
      const addresses = members.pids.flatMap(boundAddresses);
      expect(addresses.length).toBeGreaterThanOrEqual(3);
      for (const address of addresses) expect(address).toMatch(/^(0{16}FFFF0000)?0100007F$/);
    }

    for (const pid of members.pids.slice(1)) process.kill(pid, 'SIGKILL');
    for (const write of [() => grid.topic('t').append(['b']), () => grid.map('m').set('a', '1')]) {
      await expect
        .poll(() => write().catch((error) => error.message), { timeout: 60_000 })
        .toSatisfy((answer) => /split brain/i.test(answer));
    }
    await members.stop();
    expect(members.pids.filter(isRunning)).toEqual([]);
    expect(readdirSync(folder)).toEqual([]);
  }, 300_000);

  it('end when their parent is killed', async () => {
    const folder = temporaryFolder();
    const parent = runScript(
      `import { startMembers } from './src/platform/member/members.ts';
       console.log(JSON.stringify((await startMembers({ port: 0, fastStart: true })).pids));`,
      { TMPDIR: folder },
    );
    const [pid] = JSON.parse(String(await once(parent.stdout, 'data')));
    expect(isRunning(pid)).toBe(true);
    parent.kill('SIGKILL');
    await expect.poll(() => [isRunning(pid), readdirSync(folder)]).toEqual([false, []]);
  });

  it('end when the start is abandoned', async () => {
    const folder = temporaryFolder();
    vi.stubEnv('TMPDIR', folder);
    const abort = new AbortController();
    const starting = startMembers({ port: 0, signal: abort.signal });
    await expect.poll(() => readdirSync(folder)).toHaveLength(1);
    abort.abort();
    await expect(starting).rejects.toMatchObject({ name: 'AbortError' });
    expect(readdirSync(folder)).toEqual([]);
  });

  it('say that they ran out of memory', async () => {
    const statuses: string[] = [];
    const members = await startMembers({
      port: 0,
      fastStart: true,
      heapMb: 64,
      onStatus: (text) => statuses.push(text),
    });
    onTestFinished(() => members.stop());
    const grid = await connectHazelcast({
      config: { network: { clusterMembers: members.addresses } },
      connectTimeoutMs: 60_000,
    });
    onTestFinished(() => grid.close());
    await expect(grid.map('m').set('a', 'x'.repeat(70e6))).rejects.toThrow(/out of memory/);
    await members.exited;
    expect(statuses.at(-1)).toContain('ran out of memory');
  });

  it('say why a jar does not run', async () => {
    const jar = `${temporaryFolder()}/other.jar`;
    writeFileSync(jar, 'not a jar');
    await expect(startMembers({ port: 0, jar })).rejects.toThrow(/stopped while starting: .*main class/);
  });
});
