import { createHash } from 'node:crypto';
import { existsSync, statSync } from 'node:fs';
import { DreyError } from '../../core/errors.ts';
import { cachePath, fillCache } from './cache.ts';
import { findJar, type JarOptions } from './jar.ts';
import { findJava, heapMbOf } from './java.ts';
import { launch, type Launch, type Members } from './launch.ts';
import { choosePorts } from './ports.ts';

export type { Members };

export interface MembersOptions extends JarOptions {
  /** The first member's port, which the others follow. 0 picks free ones. Default: 5701. */
  port?: number;
  /** Default: 1. */
  members?: number;
  /** Default: `dev`. */
  clusterName?: string;
  /** Leaves Hazelcast's defaults, apart from those that would reach the network. Default: false. */
  defaults?: boolean;
  /** Starts sooner and runs slower, which suits tests. Default: false. */
  fastStart?: boolean;
  /** Each member's heap. Default: 512 with `fastStart`, or else a quarter of the memory, and half for all together. */
  heapMb?: number;
  /** How many workers the ring and the connections' buffers are sized for. Default: 800. */
  workers?: number;
}

const MEMBERS_MAX = 16;
const FAST_START_FLAGS = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC'];

/** Starts a real Hazelcast cluster on loopback. It ends with this process at the latest. */
export async function startMembers(options: MembersOptions = {}): Promise<Members> {
  const {
    port = 5701,
    members = 1,
    clusterName = 'dev',
    defaults = false,
    fastStart = false,
    signal,
    onStatus,
  } = options;
  const heapMb = options.heapMb ?? (fastStart ? 512 : undefined);
  checkRange('The number of members', members, 1, MEMBERS_MAX);
  checkRange('The port', port, 0, 65_536 - members);
  if (heapMb !== undefined) checkRange('The heap in megabytes', heapMb, 64, 2 ** 20);
  signal?.throwIfAborted();

  // A port in use is told before any slow step. The ports are chosen after those, as they may be taken meanwhile.
  await choosePorts(port, members);
  const java = await findJava();
  const jar = await findJar(options);
  const heap =
    heapMb === undefined ? `-XX:MaxRAMPercentage=${Math.min(25, 50 / members).toFixed(1)}` : `-Xmx${heapMb}m`;
  const plan = {
    java,
    jar,
    flags: [heap],
    heapMb: await heapMbOf(java, [heap]),
    workers: options.workers,
    clusterName,
    defaults,
    signal,
    onStatus,
  };
  if (fastStart) {
    plan.flags.push(...FAST_START_FLAGS);
    plan.flags.push(...(await classArchiveFlags(plan)));
  }
  onStatus?.(members === 1 ? 'Starting a Hazelcast member' : `Starting ${members} Hazelcast members`);
  return launch({ ...plan, ports: await choosePorts(port, members) });
}

function checkRange(what: string, value: number, min: number, max: number): void {
  if (Number.isInteger(value) && value >= min && value <= max) return;
  throw new DreyError('INVALID_ARGUMENT', `${what} must be a whole number from ${min} to ${max}, not ${value}.`);
}

const DUMP_MS_MAX = 60_000;

/** The JVM flags that load Hazelcast's classes from an archive, which is made on first use. None if it cannot be. */
async function classArchiveFlags(plan: Omit<Launch, 'ports'>): Promise<string[]> {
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
