import { readWithWork, writeWithWork } from '../../core/protocol/codec.ts';
import { workOf, type Run, type RunRef, type Work } from '../../core/protocol/run.ts';
import type { Scheduler } from '../../core/scheduler/scheduler.ts';
import type { GridMap } from '../../grid/grid.ts';

/** A running algorithm's counters, a moment old. Nothing is decided by them. */
export interface Progress {
  added: number;
  completed: number;
  running: number;
  work: Work[];
  /** Its workers should stop. */
  ending: boolean;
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
        const progress: Progress = { added, completed, running, work: workOf(run), ending: !!run.verdict };
        return [keyOf(run), writeWithWork(progress)];
      }),
    );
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

/** Gathers the runs whose counters have moved, to post them together. */
export class ProgressPoster {
  private readonly moved = new Set<Run>();
  private readonly gone: Run[] = [];
  private readonly board: ProgressBoard;
  private readonly scheduler: Scheduler;

  constructor(board: ProgressBoard, scheduler: Scheduler) {
    this.board = board;
    this.scheduler = scheduler;
  }

  touch(run: Run | undefined): void {
    if (run) this.moved.add(run);
  }

  /** The terminator removes a run's entry too, but a post that was under way can bring it back. */
  remove(run: Run): void {
    this.gone.push(run);
  }

  async post(): Promise<void> {
    const runs = [...this.moved].filter((run) => !run.sealed);
    this.moved.clear();
    await this.board.post(runs.map((run) => [run, this.scheduler.tasksRunning(run)]));
    await Promise.all(this.gone.splice(0).map((run) => this.board.remove(run)));
  }
}
