import type { Clock } from '../../core/environment.ts';
import { DreyError } from '../../core/errors.ts';
import { PARKED_RUN } from '../../core/protocol/codec.ts';
import { blobKeyOf, parseLine, referTo, splitLines, type Line, type Stored } from '../../core/protocol/lines.ts';
import type { Chunk, Run } from '../../core/protocol/run.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { inParallel } from '../../core/timing.ts';
import type { Entry, Grid, GridMap, GridMultiMap, StructureKind } from '../../grid/grid.ts';

export interface Owner {
  run: string;
  algorithmId: string;
}

const BLOBS = 'blobs';
const OUTPUTS = '-outputs';

/** A run's outputs are kept apart from its other data, since they last as long as its record. */
export function outputsOf({ run, algorithmId }: Owner): Owner {
  return { run: run + OUTPUTS, algorithmId };
}

/** The run that an owner stands for, and whether it is that run's outputs. */
export function runOf({ run }: Owner): { run: string; isOutputs: boolean } {
  return run.endsWith(OUTPUTS) ? { run: run.slice(0, -OUTPUTS.length), isOutputs: true } : { run, isOutputs: false };
}

/**
 * The structures that belong to one run: its blobs and its tasks' collections. Each is entered in a registry before its
 * first write, because Hazelcast cannot be trusted to list what exists.
 */
export class RunData {
  private readonly registrations = new Map<string, { until: number; done: Promise<unknown> }>();
  private readonly grid: Grid;
  private readonly prefix: string;
  private readonly clock: Clock;
  private readonly registry: GridMultiMap;

  constructor(grid: Grid, prefix: string, clock: Clock) {
    this.grid = grid;
    this.prefix = prefix;
    this.clock = clock;
    this.registry = grid.multiMap(`${prefix}:registry`);
  }

  /** Returns the structure's name in the grid, once it is sure to be freed with its run. */
  async register(owner: Owner, kind: StructureKind, name: string): Promise<string> {
    const gridName = this.gridName(owner, name);
    let registration = this.registrations.get(gridName);
    if (!registration || registration.until < this.clock.now()) {
      if (this.registrations.size >= THRESHOLDS.registrationsMax) this.registrations.clear();
      // It lapses before the sweep can unregister an ended run, so a late writer registers again.
      const done = this.registry.put(registryKey(owner), `${kind}:${name}`);
      this.registrations.set(
        gridName,
        (registration = { until: this.clock.now() + THRESHOLDS.sweepGraceMs / 2, done }),
      );
      done.catch(() => this.registrations.delete(gridName));
    }
    await registration.done;
    return gridName;
  }

  async writeBlobs(owner: Owner, blobs: Entry[]): Promise<void> {
    if (blobs.length === 0) return;
    const map = this.grid.map(await this.register(owner, 'map', BLOBS));
    for (let from = 0; from < blobs.length;) {
      let to = from;
      for (let length = 0; to < blobs.length && length < THRESHOLDS.writeLengthMax; to++)
        length += blobs[to]![1].length;
      await (to - from === 1 ? map.set(...blobs[from]!) : map.setAll(blobs.slice(from, to)));
      from = to;
    }
    // If this process stood still in between, the sweep may have dropped the entry before the write came.
    await this.register(owner, 'map', BLOBS);
  }

  /** The text itself. Rejects with DATA_LOST if its blob is gone. */
  async read(owner: Owner, stored: Stored): Promise<string> {
    const key = blobKeyOf(stored);
    const text = key === undefined ? stored : await this.blobs(owner).get(key);
    if (text !== null) return text;
    throw new DreyError('DATA_LOST', 'Hazelcast lost data while the algorithm ran: a stored value is missing.');
  }

  /** The line of one task of a chunk. */
  async lineOf(owner: Owner, chunk: Chunk, index: number): Promise<Line> {
    return parseLine(splitLines(await this.read(owner, chunk.lines))[index]!);
  }

  /** Keeps a failed run for a retry. */
  park(run: Run): Promise<void> {
    return this.writeBlobs(run, [[parkedKey(run.epoch), PARKED_RUN.write(run)]]);
  }

  async readParked(owner: Owner, epoch: number): Promise<Run> {
    return PARKED_RUN.read(await this.read(owner, referTo(parkedKey(epoch))));
  }

  deleteBlobs(owner: Owner, keys: string[]): Promise<void> {
    const map = this.blobs(owner);
    return inParallel(keys, 16, (key) => map.delete(key));
  }

  /** Destroys all that a run has. Its registry entry stays, so that the sweep can undo a late write. */
  async free(owner: Owner): Promise<void> {
    await inParallel(await this.registry.get(registryKey(owner)), 8, (entry) => {
      const [kind, name] = splitOnce(entry);
      return this.grid.destroy(kind as StructureKind, this.gridName(owner, name));
    });
  }

  async forget(owner: Owner): Promise<void> {
    await this.free(owner);
    await this.registry.removeAll(registryKey(owner));
  }

  async owners(): Promise<Owner[]> {
    return (await this.registry.keys()).map(splitOnce).map(([run, algorithmId]) => ({ run, algorithmId }));
  }

  private blobs(owner: Owner): GridMap {
    return this.grid.map(this.gridName(owner, BLOBS));
  }

  private gridName({ run }: Owner, name: string): string {
    return `${this.prefix}:run:${run}:${name}`;
  }
}

function parkedKey(epoch: number): string {
  return `parked.${epoch}`;
}

function registryKey({ run, algorithmId }: Owner): string {
  return `${run}:${algorithmId}`;
}

function splitOnce(text: string): [string, string] {
  const at = text.indexOf(':');
  return [text.slice(0, at), text.slice(at + 1)];
}
