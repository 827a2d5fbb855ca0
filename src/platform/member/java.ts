import { execFile } from 'node:child_process';
import { resolve } from 'node:path';
import { promisify } from 'node:util';
import { DreyError } from '../../core/errors.ts';

const VERSION_MIN = 17;

export interface Java {
  command: string;
  /** What `java -version` printed, which tells one build from another. */
  build: string;
}

/** The heap that a JVM with these flags would get. Its variables, and a container's limits, have their say in that. */
export async function heapMbOf({ command }: Java, flags: string[]): Promise<number | undefined> {
  const asked = promisify(execFile)(command, [...flags, '-XX:+PrintFlagsFinal', '-version'], { timeout: 60_000 });
  // If a flag is at fault, the member's start will say so.
  const bytes = /\bMaxHeapSize +:?= (\d+)/.exec((await asked.catch(() => undefined))?.stdout ?? '')?.[1];
  return bytes === undefined ? undefined : Math.floor(Number(bytes) / 2 ** 20);
}

export async function findJava(): Promise<Java> {
  const home = process.env.JAVA_HOME;
  const command = home ? resolve(home, 'bin', 'java') : 'java';
  const place = home ? `in JAVA_HOME (${home})` : 'on the PATH';
  const refuse = (finding: string): DreyError =>
    new DreyError(
      'UNAVAILABLE',
      `A Hazelcast member needs Java ${VERSION_MIN} or later, but ${finding}. Install it, or point JAVA_HOME at it.`,
    );

  const { stderr: build } = await promisify(execFile)(command, ['-version'], { timeout: 60_000 }).catch(
    (error: NodeJS.ErrnoException) => {
      throw refuse(error.code === 'ENOENT' ? `there is no Java ${place}` : `the Java ${place} does not run`);
    },
  );
  // Up to Java 8 the version reads "1.8.0".
  const version = /version "(?:1\.)?(\d+)/.exec(build)?.[1];
  if (version === undefined) throw refuse(`the Java ${place} does not tell its version`);
  if (Number(version) < VERSION_MIN) throw refuse(`the one ${place} is Java ${version}`);
  return { command, build };
}
