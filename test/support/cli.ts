import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished } from 'vitest';

export const CLI = fileURLToPath(new URL('../../dist/cli.js', import.meta.url));
export const TASKS_APP = fileURLToPath(new URL('../fixtures/apps/cli-tasks.ts', import.meta.url));

interface Options {
  env?: Record<string, string>;
  stdin?: string;
}

interface Ending {
  code: number | null;
  stdout: string;
  stderr: string;
}

/** Starts a program in a process group of its own, as a shell does. The group is killed when the test ends. */
export function startProgram(program: string, args: string[], { env, stdin }: Options = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !/^DREY_(HAZELCAST|WORKERS|TOPIC)/.test(name));
  const child = spawn(program, args, { detached: true, env: { ...Object.fromEntries(inherited), ...env } });
  child.stdin.end(stdin);
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'] as const) {
    child[name].setEncoding('utf8').on('data', (text: string) => (output[name] += text));
  }
  let hasEnded = false;
  const ended: Promise<Ending> = once(child, 'close').then(([code]) => {
    hasEnded = true;
    return { code, ...output };
  });
  onTestFinished(() => {
    if (!hasEnded) process.kill(-child.pid!, 'SIGKILL');
  });

  return {
    child,
    ended,
    /** As a terminal does it: to the whole group. */
    pressCtrlC: () => process.kill(-child.pid!, 'SIGINT'),
    descendants: () => descendantsOf(child.pid!, liveProcesses()),
    /** Returns all of the stream so far, once it holds the text. */
    async printed(name: 'stdout' | 'stderr', text: string) {
      while (!output[name].includes(text)) {
        if (hasEnded) throw new Error(`It ended without printing "${text}":\n${output.stdout}${output.stderr}`);
        await Promise.race([once(child[name], 'data'), ended]);
      }
      return output[name];
    },
  };
}

export function startDrey(args: string[], options?: Options) {
  return startProgram(process.execPath, [CLI, ...args], options);
}

export function drey(args: string[], options?: Options) {
  return startDrey(args, options).ended;
}

/** One line on stderr besides the app's own, with no stack, and nothing on stdout. */
export function expectRefusal({ code, stdout, stderr }: Ending, expectedCode: number, message: RegExp) {
  const lines = stderr.split('\n').filter((line) => line !== '' && line !== 'the app is loading');
  expect({ code, stdout, lines }).toEqual({ code: expectedCode, stdout: '', lines: [expect.stringMatching(message)] });
}

export async function expectGone(pids: number[]) {
  expect(pids).not.toEqual([]);
  await expect.poll(() => liveProcesses().filter(({ pid }) => pids.includes(pid)), { timeout: 10_000 }).toEqual([]);
}

/** A loopback port on which nothing listens. */
export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

function liveProcesses() {
  return execFileSync('ps', ['-A', '-o', 'pid=', '-o', 'ppid=', '-o', 'stat='], { encoding: 'utf8' })
    .trim()
    .split('\n')
    .map((line) => line.trim().split(/\s+/))
    .filter(([, , status]) => !status.startsWith('Z'))
    .map(([pid, parent]) => ({ pid: Number(pid), parent: Number(parent) }));
}

function descendantsOf(ancestor: number, all: { pid: number; parent: number }[]): number[] {
  return all.filter(({ parent }) => parent === ancestor).flatMap(({ pid }) => [pid, ...descendantsOf(pid, all)]);
}
