import { writeForm, readForm } from '../../core/protocol/format.ts';
import type { RunRef } from '../../core/protocol/messages.ts';
import type { Run } from '../../core/protocol/run.ts';
import type { GridMap } from '../../grid/grid.ts';

/** A running algorithm's counters, a moment old. Nothing is decided by them. */
export interface Progress {
  added: number;
  completed: number;
  running: number;
  work: [name: string, count: number, busyMs: number][];
  /** Its workers should stop. */
  ending: boolean;
}

export function workOf(work: Iterable<[string, unknown]>): Progress['work'] {
  return Array.from(work, ([name, sums]) => [name, ...(sums as [number, number])]);
}

function keyOf({ run, epoch }: RunRef): string {
  return `${run}:${epoch}`;
}

export class ProgressBoard {
  private readonly map: GridMap;

  constructor(map: GridMap) {
    this.map = map;
  }

  async post(runs: [run: Run, running: number][]): Promise<void> {
    if (runs.length === 0) return;
    await this.map.setAll(
      runs.map(([run, running]) => {
        const { added, completed } = run;
        const progress: Progress = { added, completed, running, work: workOf(run.work), ending: !!run.verdict };
        return [keyOf(run), writeForm(progress)];
      }),
    );
  }

  /** In the order asked for. */
  async read(refs: RunRef[]): Promise<(Progress | undefined)[]> {
    const texts = new Map(refs.length > 0 ? await this.map.getAll(refs.map(keyOf)) : []);
    return refs.map((ref) => {
      const text = texts.get(keyOf(ref));
      return text === undefined ? undefined : readForm<Progress>(text, "An algorithm's progress");
    });
  }

  remove(ref: RunRef): Promise<void> {
    return this.map.delete(keyOf(ref));
  }
}
