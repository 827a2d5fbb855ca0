import { execFile, spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describe, it } from 'vitest';
import { messageOf } from '../../src/core/errors.ts';

export const run = promisify(execFile);
export const JVM_FLAGS = ['-Xmx512m', '-XX:+UseSerialGC', '-XX:TieredStopAtLevel=1'];
const CACHE = join(process.env.DREY_CACHE_DIR ?? join(homedir(), '.cache', 'drey'), 'test-servers');

/** A cached folder that `fill` has completed. It is made again whenever `recipe` changes. */
export async function cachedFolder(name: string, recipe: string, fill: (folder: string) => Promise<unknown>) {
  const folder = join(CACHE, `${name}-${createHash('sha256').update(recipe).digest('hex').slice(0, 12)}`);
  if (existsSync(folder)) return folder;
  mkdirSync(CACHE, { recursive: true });
  const staging = mkdtempSync(`${folder}.`);
  try {
    await fill(staging);
    if (!existsSync(folder)) renameSync(staging, folder);
  } finally {
    rmSync(staging, { recursive: true, force: true });
  }
  return folder;
}

/** The class path of these `group:artifact:version` coordinates, with the given Java sources compiled against them. */
export async function classPathOf(name: string, coordinates: string[], sources: Record<string, string> = {}) {
  const folder = await cachedFolder(name, JSON.stringify([coordinates, sources]), async (cwd) => {
    const dependencies = coordinates
      .map((coordinate) => coordinate.split(':'))
      .map(
        ([g, a, v]) =>
          `<dependency><groupId>${g}</groupId><artifactId>${a}</artifactId><version>${v}</version></dependency>`,
      );
    const project =
      '<modelVersion>4.0.0</modelVersion><groupId>drey</groupId><artifactId>server</artifactId><version>1</version>';
    writeFileSync(
      join(cwd, 'pom.xml'),
      `<project>${project}<dependencies>${dependencies.join('')}</dependencies></project>`,
    );
    await run('mvn', ['-B', '-q', 'dependency:copy-dependencies', '-DincludeScope=runtime', '-DoutputDirectory=jars'], {
      cwd,
    });
    for (const [file, source] of Object.entries(sources)) writeFileSync(join(cwd, file), source);
    if (Object.keys(sources).length > 0)
      await run('javac', ['-proc:none', '-cp', 'jars/*', ...Object.keys(sources)], { cwd });
  });
  return `${folder}:${folder}/jars/*`;
}

/** Starts a server, and returns the function that stops it once its output matches `ready`. */
export async function startServer(
  command: string,
  args: string[],
  ready: RegExp,
  options: { cwd?: string; env?: NodeJS.ProcessEnv } = {},
) {
  const server = spawn(command, args, { ...options, stdio: ['ignore', 'pipe', 'pipe'] });
  const kill = () => server.kill('SIGKILL');
  process.on('exit', kill);
  let output = '';
  await new Promise<void>((resolve, reject) => {
    const hear = (text: Buffer) => {
      output += text.toString();
      if (ready.test(output)) resolve();
      output = output.slice(-8000);
    };
    server.stdout.on('data', hear);
    server.stderr.on('data', hear);
    server.on('error', reject).on('exit', () => reject(new Error(`${command} exited:\n${output}`)));
  });
  return async () => {
    if (kill()) await once(server, 'exit');
  };
}

/** A suite for a server that `obtain` fetches. If it cannot, the suite is skipped with a warning, or fails if CI is set. */
export async function describeWith<Obtained>(
  name: string,
  obtain: () => Promise<Obtained>,
  body: (obtained: Obtained) => void,
) {
  const outcome = await obtain().then(
    (obtained) => () => body(obtained),
    (error) => () =>
      it('has its server', ({ skip }) => {
        if (process.env.CI) throw error;
        process.stderr.write(`SKIPPED "${name}": ${messageOf(error)}\n`);
        skip();
      }),
  );
  describe(name, outcome);
}
