import { createHash } from 'node:crypto';
import { existsSync, statSync } from 'node:fs';
import { cachePath, fillCache } from './cache.ts';
import { type Launch, launch } from './launch.ts';
import { choosePorts } from './ports.ts';

const DUMP_MS_MAX = 60_000;

/** The JVM flags that load Hazelcast's classes from an archive, which is made on first use. None if it cannot be. */
export async function classArchiveFlags(plan: Omit<Launch, 'ports'>): Promise<string[]> {
  // A JVM ignores an archive that was made by another build or from another file.
  const origin = JSON.stringify([plan.java.build, plan.jar, statSync(plan.jar).mtimeMs]);
  const path = cachePath(`hazelcast-${createHash('sha256').update(origin).digest('hex').slice(0, 16)}.jsa`);
  // On Windows a signal ends the JVM before it can write one.
  if (!existsSync(path) && process.platform !== 'win32') {
    plan.onStatus?.('Preparing a class archive, so that later starts are quicker');
    // The archive only saves time. If the member is at fault, its real start will say so.
    await fillCache(path, (draft) => record(plan, draft)).catch(() => plan.signal?.throwIfAborted());
  }
  return existsSync(path) ? [`-XX:SharedArchiveFile=${path}`] : [];
}

async function record(plan: Omit<Launch, 'ports'>, draft: string): Promise<void> {
  const flags = [...plan.flags, `-XX:ArchiveClassesAtExit=${draft}`];
  const member = await launch({ ...plan, flags, ports: await choosePorts(0, 1), onStatus: undefined });
  let cutShort = false;
  const abandon = (): void => {
    cutShort = true;
    void member.stop();
  };
  const timer = setTimeout(abandon, DUMP_MS_MAX);
  plan.signal?.addEventListener('abort', abandon);
  process.kill(member.pids[0]!, 'SIGTERM');
  await member.exited;
  clearTimeout(timer);
  plan.signal?.removeEventListener('abort', abandon);
  if (cutShort) throw new Error('The class archive was not finished');
}
