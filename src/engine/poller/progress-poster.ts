import { blobKeyOf, describeInput, formatLine, parseLine, splitLines, type Stored } from '../../core/protocol/lines.ts';
import type { OutputIndex } from '../../core/protocol/outputs.ts';
import { attemptOf, workOf, type Chunk, type Run } from '../../core/protocol/run.ts';
import type { Scheduler } from '../../core/scheduler/scheduler.ts';
import { INPUT_LENGTH_MAX, type Progress, type ProgressBoard, type RunningTaskRef } from '../store/progress.ts';

const LONGEST_MAX = 20;

/** Gathers the runs whose counters have moved, to post them together. */
export class ProgressPoster {
  /** Goes with each run that is posted. */
  warning: string | undefined;
  private readonly moved = new Set<Run>();
  private readonly gone: Run[] = [];
  private readonly outputs = new WeakMap<Run, OutputIndex>();
  private readonly board: ProgressBoard;
  private readonly scheduler: Scheduler;
  private readonly sliceMs: number;

  constructor(board: ProgressBoard, scheduler: Scheduler, sliceMs: number) {
    this.board = board;
    this.scheduler = scheduler;
    this.sliceMs = sliceMs;
  }

  touch(run: Run | undefined): void {
    if (run) this.moved.add(run);
  }

  /** Shows readers outputs that a checkpoint holds. */
  publish(run: Run, outputs: OutputIndex): void {
    if (this.outputs.get(run) !== outputs) this.touch(run);
    this.outputs.set(run, outputs);
  }

  /** The terminator removes a run's entry too, but a post that was under way can bring it back. */
  remove(run: Run): void {
    this.gone.push(run);
  }

  async post(date: number): Promise<void> {
    const runs = [...this.moved].filter((run) => !run.sealed);
    this.moved.clear();
    try {
      await this.board.post(runs.map((run) => [run, this.progressOf(run, date)]));
    } catch (error) {
      for (const run of runs) this.touch(run);
      throw error;
    }
    await Promise.all(this.gone.splice(0).map((run) => this.board.remove(run)));
  }

  private progressOf(run: Run, date: number): Progress {
    const longest: RunningTaskRef[] = [];
    for (const batch of this.scheduler.batchesOf(run)) {
      if (longest.length >= LONGEST_MAX) break;
      const { name, sentAt } = batch;
      // Within its slice there is no telling which of a batch's tasks have run, so it is looked at again.
      if (batch.size > batch.lanes && date - sentAt < 2 * this.sliceMs) this.touch(run);
      else {
        for (const { chunk, index } of batch.running(LONGEST_MAX - longest.length)) {
          longest.push({ name, attempt: attemptOf(chunk, index), sentAt, line: briefLine(chunk, index), index });
        }
      }
    }
    const { added, completed, recovered } = run;
    const [running, outputs] = [this.scheduler.tasksRunning(run), this.outputs.get(run)];
    return {
      added,
      completed,
      running,
      work: workOf(run),
      longest,
      recovered,
      outputs,
      warning: this.warning,
      ending: !!run.verdict,
    };
  }
}

function briefLine({ lines }: Chunk, index: number): Stored {
  if (blobKeyOf(lines) !== undefined) return lines;
  const { id, depth, slot, input } = parseLine(splitLines(lines)[index]!);
  return formatLine(id, depth, slot, describeInput(input).slice(0, INPUT_LENGTH_MAX));
}
