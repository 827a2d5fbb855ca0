import type { Environment } from '../../core/environment.ts';
import { isDreyError } from '../../core/errors.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { inParallel } from '../../core/timing.ts';
import type { Grid, GridMultiMap, StructureKind } from '../../grid/grid.ts';
import type { HeapBudget } from './budget.ts';
import type { AlgorithmRecord } from './records.ts';
import type { Storages } from './storages.ts';

export interface Owner {
  run: string;
  algorithmId: string;
  storage?: string;
}

const OUTPUTS = '-outputs';

export function ownerOf({ run, id, storage }: AlgorithmRecord): Owner {
  return { run, algorithmId: id, storage };
}

/** A run's outputs and result are kept apart from its other data, since they last as long as its record. */
export function outputsOf({ run, algorithmId, storage }: Owner): Owner {
  return { run: run + OUTPUTS, algorithmId, storage };
}

/** Where its objects lie in a topic's storage. */
export function folderOf({ run }: Owner): string {
  return `runs/${run}`;
}

/** The run that an owner stands for, and whether it is that run's outputs. */
export function runOf({ run }: Owner): { run: string; isOutputs: boolean } {
  return run.endsWith(OUTPUTS) ? { run: run.slice(0, -OUTPUTS.length), isOutputs: true } : { run, isOutputs: false };
}

/**
 * The structures that belong to one run: its blobs, its tasks' collections and its folder in storage. Each is entered in
 * a registry before its first write, because Hazelcast cannot be trusted to list what exists.
 */
export class RunData {
  private readonly registrations = new Map<string, { until: number; done: Promise<unknown> }>();
  private readonly grid: Grid;
  private readonly prefix: string;
  private readonly environment: Environment;
  private readonly budget: HeapBudget;
  private readonly storages: Storages;
  private readonly registry: GridMultiMap;

  constructor(grid: Grid, prefix: string, environment: Environment, budget: HeapBudget, storages: Storages) {
    this.grid = grid;
    this.prefix = prefix;
    this.environment = environment;
    this.budget = budget;
    this.storages = storages;
    this.registry = grid.multiMap(`${prefix}:registry`);
  }

  /** Returns the structure's name in the grid, once it is sure to be freed with its run. A storage's name is its location. */
  async register(owner: Owner, kind: StructureKind | 'storage', name: string): Promise<string> {
    const { clock } = this.environment;
    const gridName = this.gridName(owner, name);
    let registration = this.registrations.get(gridName);
    if (!registration || registration.until < clock.now()) {
      if (this.registrations.size >= THRESHOLDS.registrationsMax) this.registrations.clear();
      // It lapses before the sweep can unregister an ended run, so a late writer registers again.
      const done = this.registry.put(registryKey(owner), `${kind}:${name}`);
      this.registrations.set(gridName, (registration = { until: clock.now() + THRESHOLDS.sweepGraceMs / 2, done }));
      done.catch(() => this.registrations.delete(gridName));
    }
    await registration.done;
    return gridName;
  }

  /**
   * Destroys all that a run has. Its registry entry stays, so that the sweep can undo a late write. Resolves to false if
   * its storage could not be emptied, which is left to the sweep too.
   */
  async free(owner: Owner): Promise<boolean> {
    let isFreed = true;
    await inParallel(await this.registry.get(registryKey(owner)), 8, async (entry) => {
      const [kind, name] = splitOnce(entry);
      const gridName = this.gridName(owner, name);
      if (kind !== 'storage')
        await Promise.all([this.grid.destroy(kind as StructureKind, gridName), this.budget.withdraw(gridName)]);
      else if (!(await this.empty(owner, name))) isFreed = false;
    });
    return isFreed;
  }

  async forget(owner: Owner): Promise<void> {
    if (await this.free(owner)) await this.registry.removeAll(registryKey(owner));
  }

  async owners(): Promise<Owner[]> {
    return (await this.registry.keys()).map(splitOnce).map(([run, algorithmId]) => ({ run, algorithmId }));
  }

  /** Withdraws what a late writer declared to the budget after its run was forgotten. */
  async withdrawOrphans(): Promise<void> {
    // In this order, since a structure is registered before it is declared.
    const declared = await this.budget.names();
    const prefix = this.prefixOf({ run: '', algorithmId: '' });
    const own = declared.filter((name) => name.startsWith(prefix));
    const runs = new Set(own.length > 0 ? (await this.owners()).map(({ run }) => run) : []);
    const orphans = own.filter((name) => !name.includes(' ') && !runs.has(splitOnce(name.slice(prefix.length))[0]));
    await inParallel(orphans, 8, (name) => this.budget.withdraw(name));
  }

  gridName({ run }: Owner, name: string): string {
    return `${this.prefix}:run:${run}:${name}`;
  }

  /** What the names of all a run's structures open with, its outputs' too. */
  prefixOf(owner: Owner): string {
    return `${this.prefix}:run:${runOf(owner).run}`;
  }

  private async empty(owner: Owner, storage: string): Promise<boolean> {
    try {
      await this.storages.use(storage, folderOf(owner), (files, folder) => files.removeAll(folder), 0);
      return true;
    } catch (error) {
      if (!isDreyError(error, 'STORAGE_FAILED')) throw error;
      const fields = { algorithmId: owner.algorithmId, cause: error.message };
      this.environment.log.warn("An algorithm's storage could not be emptied yet", fields);
      return false;
    }
  }
}

function registryKey({ run, algorithmId }: Owner): string {
  return `${run}:${algorithmId}`;
}

function splitOnce(text: string): [string, string] {
  const at = text.indexOf(':');
  return [text.slice(0, at), text.slice(at + 1)];
}
