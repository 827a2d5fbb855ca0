import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Java } from './java.ts';
import { MemberProcess } from './member-process.ts';
import { memberSettings } from './settings.ts';
import { startWatchdog } from './watchdog.ts';

export interface Members {
  /** HOST:PORT of each member. */
  addresses: string[];
  pids: number[];
  /** Resolves when every member has ended, for whatever reason, and their files are gone. */
  exited: Promise<void>;
  /** Kills the members. They hold nothing that a graceful end would save. */
  stop(): Promise<void>;
}

export interface Launch {
  java: Java;
  jar: string;
  flags: string[];
  heapMb: number | undefined;
  workers: number | undefined;
  ports: number[];
  clusterName: string;
  defaults: boolean;
  signal?: AbortSignal;
  onStatus?: (text: string) => void;
}

/** Starts a member on each port, and waits until they form one cluster. */
export async function launch(plan: Launch): Promise<Members> {
  const { java, jar, flags, heapMb, workers, ports, clusterName, defaults, signal } = plan;
  signal?.throwIfAborted();
  const addresses = ports.map((port) => `127.0.0.1:${port}`);
  const folder = mkdtempSync(join(tmpdir(), 'drey-member-'));
  const watchdog = startWatchdog(folder);
  const members: MemberProcess[] = [];
  let killed = false;

  function start(port: number): void {
    signal?.throwIfAborted();
    const file = join(folder, `${port}.yaml`);
    // JSON is YAML.
    writeFileSync(
      file,
      JSON.stringify(memberSettings({ clusterName, port, addresses, defaults, heapMb, workers }), null, 2),
    );
    // Without UsePerfData, a killed JVM leaves no file in the temporary folder.
    const args = [...flags, '-XX:-UsePerfData', '-XX:+ExitOnOutOfMemoryError', `-Dhazelcast.config=${file}`];
    args.push('-cp', jar, 'com.hazelcast.core.server.HazelcastMemberStarter');
    const member = new MemberProcess(java.command, args, folder, port);
    members.push(member);
    if (member.child.pid !== undefined) watchdog.guard(member.child.pid, member.exited);
  }

  function kill(): void {
    killed = true;
    for (const member of members) member.child.kill('SIGKILL');
  }

  async function cleanUpAfterExit(): Promise<void> {
    await Promise.all(members.map((member) => member.exited));
    await watchdog.dismiss();
  }

  signal?.addEventListener('abort', kill);
  try {
    // Members that start together can each found a cluster, and a merge discards one side's data.
    start(ports[0]!);
    await members[0]!.ready(1);
    ports.slice(1).forEach(start);
    await Promise.all(members.map((member) => member.ready(ports.length)));
    signal?.throwIfAborted();
  } catch (error) {
    kill();
    await cleanUpAfterExit();
    signal?.throwIfAborted();
    throw error;
  } finally {
    signal?.removeEventListener('abort', kill);
  }

  for (const member of members) {
    void member.exited.then(() => killed || plan.onStatus?.(member.failure('stopped').message));
  }
  const exited = cleanUpAfterExit();
  return {
    addresses,
    pids: members.map((member) => member.child.pid!),
    exited,
    stop(): Promise<void> {
      kill();
      return exited;
    },
  };
}
