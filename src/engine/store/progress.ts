import { readWithWork, writeWithWork } from '../../core/protocol/codec.ts';
import type { Stored } from '../../core/protocol/lines.ts';
import type { OutputIndex } from '../../core/protocol/outputs.ts';
import type { Recovered, RunRef, Work } from '../../core/protocol/run.ts';
import type { GridMap } from '../../grid/grid.ts';

/** How much of a running task's input is shown. */
export const INPUT_LENGTH_MAX = 1000;

/** A running algorithm's counters, a moment old. Nothing is decided by them. */
export interface Progress {
  added: number;
  completed: number;
  running: number;
  work: Work[];
  /** Those that have run longest come first. Format 1 has none of these three. */
  longest?: RunningTaskRef[];
  recovered?: Recovered;
  outputs?: OutputIndex;
  /** Its workers should stop. */
  ending: boolean;
  /** Why the poller cannot start workers. */
  warning?: string;
}

/** A task that a worker has. `line` is its line with the input cut short, or else refers to its chunk's blob. */
export interface RunningTaskRef {
  name: string;
  attempt: number;
  sentAt: number;
  line: Stored;
  index: number;
}

function keyOf({ run, epoch }: RunRef): string {
  return `${run}:${epoch}`;
}

export class ProgressBoard {
  private readonly map: GridMap;

  constructor(map: GridMap) {
    this.map = map;
  }

  async post(runs: [RunRef, Progress][]): Promise<void> {
    if (runs.length > 0) await this.map.setAll(runs.map(([ref, progress]) => [keyOf(ref), writeWithWork(progress)]));
  }

  /** In the order asked for. */
  async read(refs: RunRef[]): Promise<(Progress | undefined)[]> {
    const texts = new Map(refs.length > 0 ? await this.map.getAll(refs.map(keyOf)) : []);
    return refs.map((ref) => {
      const text = texts.get(keyOf(ref));
      return text === undefined ? undefined : readWithWork<Progress>(text, "An algorithm's progress");
    });
  }

  remove(ref: RunRef): Promise<void> {
    return this.map.delete(keyOf(ref));
  }
}
