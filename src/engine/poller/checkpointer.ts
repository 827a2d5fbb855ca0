import type { Change } from '../../core/fold/changes.ts';
import type { Ledger } from '../../core/fold/ledger.ts';
import { blobsOfRun, heapBytesOf } from '../../core/protocol/blobs.ts';
import { OUTPUT_PAGE, SEALED_RUNS } from '../../core/protocol/codec.ts';
import { inGroups } from '../../core/protocol/lines.ts';
import type { Position } from '../../core/protocol/messages.ts';
import { NO_OUTPUTS, pageKey, withPage } from '../../core/protocol/outputs.ts';
import type { Run } from '../../core/protocol/run.ts';
import type { Scheduler } from '../../core/scheduler/scheduler.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { retryOutage } from '../../core/timing.ts';
import type { NewBlob } from '../store/blobs.ts';
import { outputsOf } from '../store/run-data.ts';
import type { Shard } from '../store/shard.ts';
import type { Store } from '../store/store.ts';
import type { HeapWatch } from './heap-watch.ts';
import type { Lease } from './lease.ts';
import { MapWriter } from './map-writer.ts';
import { ProgressPoster } from './progress-poster.ts';
import type { Delivery, Reader, Reading } from './reader.ts';
import { Snapshots } from './snapshots.ts';

/** A checkpoint's length is at most this share of the poller's heap, which holds it several times over as objects, */
const SHARE_OF_POLLER = 1 / 32;
/** and of the budget of the members', which hold two checkpoints at a time. */
const SHARE_OF_MEMBERS = 1 / 4;

/** A position that no ring holds, for a ledger that has folded what the ring has lost. */
const NOWHERE: Position = { cursor: Number.MAX_SAFE_INTEGER, recent: [] };

export interface CheckpointerSetup {
  store: Store;
  shard: Shard;
  lease: Lease;
  ledger: Ledger;
  scheduler: Scheduler;
  reader: Reader;
  progress: ProgressPoster;
  heap: HeapWatch;
  ringCapacity: number;
  isRewound: boolean;
  /** Hears what became of runs that were too large for a checkpoint. */
  onEvicted(this: void, changes: Change[]): void;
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
 * 8. The position that answers or a transaction's writes were folded from is stored before they go out, so a successor
 *    can tell if the ring lost it.
 * 9. A transaction's writes are in their maps before any later answer or checkpoint, and that they are is stored before the
 *    answer. Only a poller that has caught up with the log makes them, since an earlier one may have made later ones.
 */
export class Checkpointer {
  /** The runs that the terminator may close (rule 5). */
  readonly closable = new Set<Run>();
  readonly maps: MapWriter;
  /** How long the last checkpoint held up the poller. */
  costMs = 0;
  private savedCursor: number;
  private wanted = false;
  private readonly rewinds = { seen: 0, saved: 0 };
  /** The runs that have opened, been sealed or had outputs since the last checkpoint. */
  private readonly changed: Set<Run>;
  private readonly sealed = new Set<Run>();
  private garbage = new Map<Run, string[]>();
  private readonly lost = new Map<Run, string[]>();
  private readonly snapshots: Snapshots;
  private spills: string[] = [];
  /** Whether the blobs that are on their way to the grid got there. It stays after a failure. */
  private storing: Promise<boolean> | undefined;
  private storingOutputs: Promise<boolean> | undefined;
  private readonly setup: CheckpointerSetup;

  constructor(setup: CheckpointerSetup) {
    this.setup = setup;
    this.savedCursor = setup.reader.cursor;
    this.rewinds.seen = Number(setup.isRewound);
    this.maps = new MapWriter(setup.store, setup.lease.term, setup.lease.marks.applied ?? [], () => this.mark());
    this.snapshots = new Snapshots(setup.ledger, setup.onEvicted);
    this.changed = new Set(setup.ledger.runs.values());
    for (const run of this.changed) if (run.sealed) this.sealed.add(run);
  }

  /** Rules 1, 3 and 4. The scheduler holds back a run until `save` tells it (rule 2). */
  get allowsDispatch(): boolean {
    const { ringCapacity } = this.setup;
    return !this.storing && this.rewinds.saved === this.rewinds.seen && this.unsaved <= ringCapacity / 4;
  }

  /** Rule 9. */
  get allowsSave(): boolean {
    return this.hasCaughtUp || !this.maps.hasPending;
  }

  /** Something waits for a checkpoint, or soon will. */
  get isDue(): boolean {
    return this.wanted || this.rewinds.saved !== this.rewinds.seen || this.unsaved > this.setup.ringCapacity / 8;
  }

  /** How many messages have been folded since the last checkpoint. */
  get unsaved(): number {
    return this.setup.reader.cursor - this.savedCursor;
  }

  /** Call with each reading of the ring that is folded. */
  folded({ continuity }: Reading, { spills, texts }: Delivery): void {
    if (continuity === 'rewound') this.rewinds.seen++;
    if (continuity === 'broken') this.snapshots.needsWhole = true;
    if (continuity !== 'intact') this.wanted = true;
    for (const key of spills) this.spills.push(key);
    this.snapshots.folded(texts);
  }

  noteOutputs(run: Run): void {
    this.changed.add(run);
  }

  follow(change: Change): void {
    if (change.type === 'opened' || change.type === 'sealed') {
      this.wanted = true;
      this.changed.add(change.run);
      if (change.type === 'sealed') this.sealed.add(change.run);
    } else if (change.type === 'forgotten') {
      for (const runs of [this.closable, this.changed, this.sealed, this.lost]) runs.delete(change.run);
      this.snapshots.forgotten(change.run);
    } else if (change.type === 'store') {
      this.storing = this.write(change.run, 'data', [[change.key, [change.text]]], this.storing);
    } else if (change.type === 'writes') {
      this.maps.add(change.run, change.version, change.writes);
    } else if (change.type === 'garbage' || change.type === 'lost') {
      addKeys(this[change.type], change.run, change.keys);
    }
  }

  /** Resolves to false if a blob could not be stored. This ledger is then of no use, and a successor must fold afresh. */
  async blobsStored(): Promise<boolean> {
    const stored = (await this.storing) ?? true;
    if (stored) this.storing = undefined;
    return stored;
  }

  /** Rules 8 and 9, for the answers that have been folded so far. Resolves to false if this poller cannot go on. */
  async prepareAnswers(): Promise<boolean> {
    return (await this.maps.flush()) && this.mark();
  }

  /** Takes its snapshot before the first pause. Resolves to false if this poller cannot go on. */
  async save(isLast: boolean = false): Promise<boolean> {
    const { store, lease, ledger, scheduler, reader, progress } = this.setup;
    const { snapshots } = this;
    const { clock } = store.environment;
    const startedAt = clock.now();
    const changed = [...this.changed];
    const paged = changed.filter((run) => this.storeOutputs(run));
    const position = reader.position();
    // A successor may be a later release, which should not have to fold a long chain just as this one did.
    snapshots.needsWhole ||= isLast;
    const { encoded, isWhole } = snapshots.take(
      { position, ...scheduler.snapshot(startedAt) },
      lease.checkpointKey,
      paged.map(({ run, epoch, outputs }) => ({ run, epoch, index: outputs! })),
    );
    if (isWhole) this.sortOutLost();
    const open = changed.filter((run) => !run.sealed).map((run) => ({ run, outputs: run.outputs }));
    const sealed = [...this.sealed];
    const sealedRuns = SEALED_RUNS.write({ runs: sealed });
    const { garbage, spills } = this;
    const { seen } = this.rewinds;
    [this.garbage, this.spills, this.wanted] = [new Map(), [], false];
    this.changed.clear();
    const [written, onSaved] = [this.maps.flush(), this.maps.checkpoint()];
    this.costMs = clock.now() - startedAt;

    try {
      if ((await Promise.all([this.storing, this.storingOutputs, written])).includes(false)) return false;
      if (!(await lease.save(encoded, sealedRuns, position.cursor, isWhole))) return false;
      // The position of the last answers may be one that the ring took back, and this checkpoint now makes up for.
      if (seen !== this.rewinds.saved) await this.mark(seen);
    } catch (error) {
      snapshots.needsWhole = true;
      for (const run of changed) if (ledger.find(run)) this.changed.add(run);
      throw error;
    }
    this.savedCursor = position.cursor;
    this.rewinds.saved = seen;
    onSaved();
    for (const { run, outputs } of open) {
      scheduler.saved(run);
      if (outputs) progress.publish(run, outputs);
    }
    for (const run of sealed) if (ledger.find(run)) this.closable.add(run);
    this.delete(garbage, spills);
    if (isWhole) await this.learnLimit();
    return true;
  }

  private get hasCaughtUp(): boolean {
    return this.setup.ledger.term === this.setup.lease.term;
  }

  private mark(rewindsSaved: number = this.rewinds.saved): Promise<boolean> {
    const { lease, reader } = this.setup;
    const answered = rewindsSaved === this.rewinds.seen ? reader.position() : NOWHERE;
    return lease.renew(this.hasCaughtUp ? { answered, applied: this.maps.applied } : { answered });
  }

  private async learnLimit(): Promise<void> {
    const { budget, environment } = this.setup.store;
    this.snapshots.lengthMax = Math.min(
      environment.heapBytes * SHARE_OF_POLLER,
      (await budget.totalBytes()) * SHARE_OF_MEMBERS,
    );
  }

  /** Whatever is missed here goes with its run, or expires. */
  private delete(garbage: Map<Run, string[]>, spills: string[]): void {
    const { store, shard, heap } = this.setup;
    void Promise.allSettled([
      ...spills.map((key) => shard.spills.delete(key)),
      ...[...garbage]
        .filter(([run]) => !run.verdict)
        .map(([run, keys]) => store.blobs.delete(run, keys).then(() => heap.note(run, heapBytesOf(keys)))),
    ]);
  }

  /** It looks through all of a run, as a whole checkpoint does anyway. */
  private sortOutLost(): void {
    for (const [run, keys] of this.lost) {
      const needed = blobsOfRun(run);
      addKeys(
        this.garbage,
        run,
        keys.filter((key) => !needed.has(key)),
      );
    }
    this.lost.clear();
  }

  /** Moves the outputs that were folded since the last checkpoint out of the ledger, into pages. Returns whether there were any. */
  private storeOutputs(run: Run): boolean {
    if (!run.newOutputs) return false;
    const pages = inGroups(run.newOutputs, ({ lines }) => lines.length).map((parts): NewBlob => {
      run.outputs = withPage(run.outputs ?? NO_OUTPUTS, parts, this.setup.lease.term);
      return [pageKey(run.outputs, run.outputs.pages - 1), [OUTPUT_PAGE.write({ parts })]];
    });
    delete run.newOutputs;
    this.storingOutputs = this.write(run, 'outputs', pages, this.storingOutputs);
    return true;
  }

  /** Resolves to whether this write and the `earlier` ones all got there. It never waits on storage. */
  private write(
    run: Run,
    among: 'data' | 'outputs',
    blobs: NewBlob[],
    earlier: Promise<boolean> | undefined,
  ): Promise<boolean> {
    const { store, heap } = this.setup;
    const owner = among === 'data' ? run : outputsOf(run);
    return retryOutage(store.environment.clock, THRESHOLDS.outageMsMax, () => store.blobs.write(owner, blobs)).then(
      () => {
        for (const [, [text]] of blobs) heap.note(run, Math.max(text!.length, THRESHOLDS.inlineLengthMax), among);
        return earlier ?? true;
      },
      () => false,
    );
  }
}

function addKeys(byRun: Map<Run, string[]>, run: Run, keys: string[]): void {
  if (!byRun.has(run)) byRun.set(run, []);
  for (const key of keys) byRun.get(run)!.push(key);
}
