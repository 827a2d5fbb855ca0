// Redis and PostgreSQL for the peers: on loopback, in a folder of their own, and with persistence off.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { choosePorts } from '../dist/platform/member/ports.js';

const DEBIAN_POSTGRES = '/usr/lib/postgresql';
const ADVICE = 'On Debian: apt-get install redis-server postgresql';

async function start(command, args, ready, options) {
  const server = spawn(command, args, { ...options, stdio: ['ignore', 'pipe', 'pipe'] });
  const kill = () => server.kill('SIGINT');
  process.on('exit', kill);
  let output = '';
  await new Promise((resolve, reject) => {
    for (const stream of [server.stdout, server.stderr]) {
      stream.on('data', (text) => (output = (output + text).slice(-4000)).includes(ready) && resolve());
    }
    server.on('error', (error) => reject(new Error(`${command} did not start: ${error.message}. ${ADVICE}`)));
    server.on('exit', () => reject(new Error(`${command} exited:\n${output}`)));
  });
  return async () => {
    // On this signal PostgreSQL waits for the clients that are still closing.
    server.kill('SIGTERM');
    await once(server, 'exit');
    rmSync(options.cwd, { recursive: true });
  };
}

export async function startRedis() {
  const [port] = await choosePorts(0, 1);
  const args = ['--bind', '127.0.0.1', '--port', port, '--save', '', '--appendonly', 'no'];
  const cwd = mkdtempSync(join(tmpdir(), 'drey-redis-'));
  return { port, stop: await start('redis-server', args, 'Ready to accept connections', { cwd }) };
}

export async function startPostgres() {
  if (!existsSync(DEBIAN_POSTGRES)) throw new Error(`PostgreSQL is not installed. ${ADVICE}`);
  const bin = join(DEBIAN_POSTGRES, readdirSync(DEBIAN_POSTGRES).at(-1), 'bin');
  const [port] = await choosePorts(0, 1);
  const options = { cwd: mkdtempSync(join(tmpdir(), 'drey-postgres-')) };
  if (process.getuid() === 0) {
    // It refuses to run as root.
    const id = (flag) => Number(execFileSync('id', [flag, 'postgres']));
    Object.assign(options, { uid: id('-u'), gid: id('-g') });
    chownSync(options.cwd, options.uid, options.gid);
  }
  execFileSync(join(bin, 'initdb'), ['-D', 'data', '-U', 'bench', '-A', 'trust', '--no-sync'], {
    ...options,
    stdio: 'ignore',
  });
  const settings = [
    'listen_addresses=127.0.0.1',
    `port=${port}`,
    'unix_socket_directories=',
    'shared_buffers=512MB',
    'fsync=off',
    'synchronous_commit=off',
    'full_page_writes=off',
  ];
  const args = ['-D', 'data', ...settings.flatMap((setting) => ['-c', setting])];
  const stop = await start(join(bin, 'postgres'), args, 'ready to accept connections', options);
  return { url: `postgres://bench@127.0.0.1:${port}/postgres`, stop };
}
