import { DreyError } from '../../core/errors.ts';
import { classArchiveFlags } from './class-archive.ts';
import { findJar, type JarOptions } from './jar.ts';
import { findJava } from './java.ts';
import { launch, type Members } from './launch.ts';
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
  const plan = { java, jar, flags: [heap], clusterName, defaults, signal, onStatus };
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
