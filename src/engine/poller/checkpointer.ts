import type { Change } from '../../core/fold/changes.ts';
import type { Ledger } from '../../core/fold/ledger.ts';
import { CHECKPOINT, OUTPUT_PAGE, SEALED_RUNS } from '../../core/protocol/codec.ts';
import { inGroups } from '../../core/protocol/lines.ts';
import { NO_OUTPUTS, pageKey, withPage } from '../../core/protocol/outputs.ts';
import type { Run } from '../../core/protocol/run.ts';
import type { Scheduler } from '../../core/scheduler/scheduler.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { retryOutage } from '../../core/timing.ts';
import type { Entry } from '../../grid/grid.ts';
import { outputsOf, type Owner } from '../store/run-data.ts';
import type { Shard } from '../store/shard.ts';
import type { Store } from '../store/store.ts';
import type { Lease } from './lease.ts';
import { ProgressPoster } from './progress-poster.ts';
import type { Reader, Reading } from './reader.ts';

export interface CheckpointerSetup {
  store: Store;
  shard: Shard;
  lease: Lease;
  ledger: Ledger;
  scheduler: Scheduler;
  reader: Reader;
  progress: ProgressPoster;
  ringCapacity: number;
}

/**
 * Saves checkpoints, and keeps the poller's writes in the one order that a crash at any point can survive:
 *
 * 1. A blob that the fold made is stored before any answer, batch or checkpoint that refers to it.
 * 2. A run is in a checkpoint before its first batch goes out. A successor would otherwise start it afresh.
 * 3. If the ring loses messages that were folded, a checkpoint comes before the next answer or batch. Until then no
 *    successor would agree with this ledger.
 * 4. Answers and batches make workers append, so both stop while the checkpoint is a quarter of the ring behind.
 * 5. A run is sealed in a checkpoint before the terminator, which reads it from there, is asked to close it.
 * 6. Outputs are stored before the checkpoint that counts them, and shown to readers after it. Until then the ring
 *    could lose their commit.
 * 7. A blob or a spilled message is deleted only after a checkpoint that no longer needs it.
 */
export class Checkpointer {
  /** The runs that the terminator may close (rule 5). */
  readonly closable = new Set<Run>();
  /** How long the last checkpoint held up the poller. */
  costMs = 0;
  private savedCursor: number;
  private wanted = false;
  private readonly rewinds = { seen: 0, saved: 0 };
  private garbage = new Map<Run, string[]>();
  private spills: string[] = [];
  /** Whether the blobs that are on their way to the grid got there. It stays after a failure. */
  private storing: Promise<boolean> | undefined;
  private storingOutputs: Promise<boolean> | undefined;
  private readonly setup: CheckpointerSetup;

  constructor(setup: CheckpointerSetup) {
    this.setup = setup;
    this.savedCursor = setup.reader.cursor;
  }

  /** Rules 1, 3 and 4. The scheduler holds back a run until `save` tells it (rule 2). */
  get allowsDispatch(): boolean {
    const { ringCapacity } = this.setup;
    return !this.storing && this.rewinds.saved === this.rewinds.seen && this.unsaved <= ringCapacity / 4;
  }

  /** Something waits for a checkpoint, or soon will. */
  get isDue(): boolean {
    return this.wanted || this.unsaved > this.setup.ringCapacity / 8;
  }

  /** How many messages have been folded since the last checkpoint. */
  get unsaved(): number {
    return this.setup.reader.cursor - this.savedCursor;
  }

  /** Call with each reading of the ring that is folded, and the keys of the spilled messages in it. */
  folded({ continuity }: Reading, spills: string[]): void {
    if (continuity === 'rewound') this.rewinds.seen++;
    if (continuity !== 'intact') this.wanted = true;
    for (const key of spills) this.spills.push(key);
  }

  follow(change: Change): void {
    if (change.type === 'opened' || change.type === 'sealed') this.wanted = true;
    else if (change.type === 'forgotten') this.closable.delete(change.run);
    else if (change.type === 'store') this.storeBlob(change.run, change.key, change.text);
    else if (change.type === 'garbage') {
      if (!this.garbage.has(change.run)) this.garbage.set(change.run, []);
      for (const key of change.keys) this.garbage.get(change.run)!.push(key);
    }
  }

  /** Resolves to false if a blob could not be stored. This ledger is then of no use, and a successor must fold afresh. */
  async blobsStored(): Promise<boolean> {
    const stored = (await this.storing) ?? true;
    if (stored) this.storing = undefined;
    return stored;
  }

  /** Takes its snapshot before the first pause. Resolves to false if this poller cannot go on. */
  async save(): Promise<boolean> {
    const { store, shard, lease, ledger, scheduler, reader, progress } = this.setup;
    const { clock } = store.environment;
    const startedAt = clock.now();
    for (const run of ledger.runs.values()) this.storeOutputs(run);
    const [position, snapshot] = [reader.position(), ledger.snapshot()];
    const open = snapshot.runs.filter((run) => !run.sealed);
    const sealed = snapshot.runs.filter((run) => run.sealed);
    const outputs = open.map((run) => run.outputs);
    const checkpoint = CHECKPOINT.write({ position, ledger: snapshot, ...scheduler.snapshot(startedAt) });
    const sealedRuns = SEALED_RUNS.write({ runs: sealed });
    const { garbage, spills } = this;
    const { seen } = this.rewinds;
    [this.garbage, this.spills, this.wanted] = [new Map(), [], false];
    this.costMs = clock.now() - startedAt;

    if ((await Promise.all([this.storing, this.storingOutputs])).includes(false)) return false;
    if (!(await lease.save(checkpoint, sealedRuns, position.cursor))) return false;
    this.savedCursor = position.cursor;
    this.rewinds.saved = seen;
    open.forEach((run, i) => {
      scheduler.saved(run);
      if (outputs[i]) progress.publish(run, outputs[i]);
    });
    for (const run of sealed) if (ledger.find(run)) this.closable.add(run);
    // Whatever is missed here goes with its run, or expires.
    void Promise.allSettled([
      ...spills.map((key) => shard.spills.delete(key)),
      ...[...garbage].filter(([run]) => !run.verdict).map(([run, keys]) => store.data.deleteBlobs(run, keys)),
    ]);
    return true;
  }

  private storeBlob(run: Run, key: string, text: string): void {
    this.storing = this.write(run, [[key, text]], this.storing);
  }

  /** Moves the outputs that were folded since the last checkpoint out of the ledger, into pages. */
  private storeOutputs(run: Run): void {
    if (!run.newOutputs) return;
    const pages = inGroups(run.newOutputs, ({ lines }) => lines.length).map((parts): Entry => {
      run.outputs = withPage(run.outputs ?? NO_OUTPUTS, parts, this.setup.lease.term);
      return [pageKey(run.outputs, run.outputs.pages - 1), OUTPUT_PAGE.write({ parts })];
    });
    delete run.newOutputs;
    this.storingOutputs = this.write(outputsOf(run), pages, this.storingOutputs);
  }

  /** Resolves to whether this write and the `earlier` ones all got there. */
  private write(owner: Owner, blobs: Entry[], earlier: Promise<boolean> | undefined): Promise<boolean> {
    const { environment, data } = this.setup.store;
    return retryOutage(environment.clock, THRESHOLDS.outageMsMax, () => data.writeBlobs(owner, blobs)).then(
      () => earlier ?? true,
      () => false,
    );
  }
}
