import { isDreyError } from '../../src/core/errors.ts';
import type { Settings } from '../../src/core/settings.ts';
import type { Role } from '../world/host.ts';
import type { InvokerSetup } from '../world/invoker.ts';
import type { Process, World } from '../world/world.ts';

/** Where pollers and the terminator run. */
export interface Deployment {
  /** Starts a poller for a topic that has none. */
  wake?: (shard: number) => void;
  /** Ends all its processes, for good. */
  stop(): void;
}

export interface DeploymentSetup {
  world: World;
  workers: InvokerSetup;
  /** How long a poller's process serves before it hands over. */
  lifeMs: () => number;
  sweepMs: number;
}

/** The processes of a deployment. */
export class Crew {
  isStopped = false;
  private readonly members: Process[] = [];
  private readonly world: World;

  constructor(world: World) {
    this.world = world;
  }

  /** Runs a job in a process of its own, which ends with it. Returns undefined if that dies first. */
  async run<Value>(
    role: Role,
    job: (process: Process) => Promise<Value>,
    settings?: Settings,
  ): Promise<Value | undefined> {
    if (this.isStopped) return undefined;
    const process = this.world.spawn(role, settings);
    this.members.push(process);
    try {
      return await process.host.run(() => job(process));
    } catch (error) {
      if (!isDreyError(error, 'UNAVAILABLE') && !isDreyError(error, 'STORAGE_FAILED')) this.world.loop.fail(error);
      return undefined;
    } finally {
      process.host.kill();
    }
  }

  stop(): void {
    this.isStopped = true;
    for (const { host } of this.members) host.kill();
  }
}
