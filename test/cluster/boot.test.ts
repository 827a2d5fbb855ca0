import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { parse } from 'yaml';
import { memberSettings } from '../../src/platform/member/settings.ts';
import { sizingFor } from '../../src/platform/member/sizing.ts';
import { folderWith } from '../support/folder.ts';
import { ROOT } from '../tasks/types/tsc.ts';
import { stackWith } from './stack.ts';

const ACCEPT_ANY_JAR = 'sha256sum() { echo "sha256sum $(cat)"; }';
const logOf = (size: number) => `journalctl() { echo 'Members {size:${size}, ver:1} is STARTED'; }`;

/** Runs the user data in a folder. Shell functions stand in for the machine, the network and CloudFormation. */
function boot(size: number | { members: number; workers: number }, address: string, ...overrides: string[]) {
  const { members, workers } = typeof size === 'number' ? { members: size, workers: 800 } : size;
  const cwd = folderWith({ 'units/.keep': '' });
  const script = [
    ...['dnf', 'systemctl', 'cfn-signal'].map((name) => `${name}() { echo "${name} $*"; }`),
    'curl() { echo "curl $*"; echo "not the jar" > hazelcast.jar; }',
    `hostname() { echo '${address} '; }`,
    'sleep() { :; }',
    'awk() { if [ "$2" = /proc/meminfo ]; then echo \'MemTotal: 2048000 kB\' | command awk "$1"; else command awk "$@"; fi; }',
    logOf(members),
    ...overrides,
    stackWith({ Members: String(members), Workers: String(workers) })
      .userData.replaceAll('/opt/hazelcast', 'home')
      .replaceAll('/etc/systemd/system', '../units'),
  ].join('\n');
  const { stdout, stderr } = spawnSync('bash', ['-c', script], { cwd, encoding: 'utf8' });
  const signals = Array.from(
    stdout.matchAll(/^cfn-signal --exit-code (\d+) .* --resource (\w+)$/gm),
    ([, code, name]) => [name, code === '0' ? 'success' : 'failure'],
  );
  return { stdout, stderr, signals, read: (file: string) => readFileSync(join(cwd, file), 'utf8') };
}

describe.skipIf(process.platform !== 'linux')("a member's first boot", () => {
  it.each([1, 3])('writes our settings and signals its own resource, in a cluster of %i', (size) => {
    const members = stackWith({ Members: String(size) }).ofType('Instance');
    const addresses = members.map(({ PrivateIpAddress }) => `${PrivateIpAddress}:5701`);
    expect(members).toHaveLength(size);
    for (const [index, { name, PrivateIpAddress }] of members.entries()) {
      const { signals, read } = boot(size, PrivateIpAddress, ACCEPT_ANY_JAR, logOf(index + 1));
      expect(signals).toEqual([[name, 'success']]);
      expect(parse(read('home/hazelcast.yaml'))).toEqual(
        memberSettings({ clusterName: 'dev', port: 5701, addresses, bind: '10.77.0.*', heapMb: 1200, workers: 800 }),
      );
      expect(read('units/hazelcast.service')).toMatch(/^Restart=always$/m);
    }
  });

  it('sizes a member for its workers, and fails the stack if the machine is too small for them', () => {
    const { read } = boot({ members: 1, workers: 1500 }, '10.77.0.11', ACCEPT_ANY_JAR);
    expect(parse(read('home/hazelcast.yaml'))).toEqual(
      memberSettings({ clusterName: 'dev', port: 5701, addresses: [], bind: '10.77.0.*', heapMb: 1200, workers: 1500 }),
    );
    const { signals, stderr } = boot({ members: 1, workers: 10_000 }, '10.77.0.11', ACCEPT_ANY_JAR);
    expect(signals).toEqual([['Member1', 'failure']]);
    expect(stderr).toContain(`need ${sizingFor(10_000).heapMb} MiB`);
  });

  it('fetches the pinned version, and checks the pinned digest', () => {
    const source = readFileSync(join(ROOT, 'src/platform/member/jar.ts'), 'utf8');
    const pinned = (name: string) => new RegExp(`const ${name} = '(.+)'`).exec(source)![1];
    const { stdout } = boot(1, '10.77.0.11', ACCEPT_ANY_JAR);
    const version = pinned('VERSION');
    expect(stdout).toContain(
      `${pinned('MAVEN_CENTRAL')}/com/hazelcast/hazelcast/${version}/hazelcast-${version}.jar\n`,
    );
    expect(stdout).toContain(`sha256sum ${pinned('SHA256')}  hazelcast.jar\n`);
  });

  it('fails the stack and starts nothing if the jar is another', () => {
    const { stdout, signals } = boot(1, '10.77.0.11');
    expect(stdout).toContain('hazelcast.jar: FAILED');
    expect(stdout).not.toContain('systemctl');
    expect(signals).toEqual([['Member1', 'failure']]);
  });

  it('fails the stack if the member stays alone', () => {
    expect(boot(3, '10.77.0.12', ACCEPT_ANY_JAR, logOf(1)).signals).toEqual([['Member2', 'failure']]);
  });

  it('outlasts a held package lock', () => {
    const lockedTwice = 'tries=0; dnf() { (( ++tries > 2 )); }';
    expect(boot(1, '10.77.0.11', ACCEPT_ANY_JAR, lockedTwice).signals).toEqual([['Member1', 'success']]);
  });
});
