import type { Run } from '../../core/protocol/run.ts';
import type { Scheduler } from '../../core/scheduler/scheduler.ts';
import type { ProgressBoard } from '../store/progress.ts';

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
