import type { InFlightSnapshot } from '../../core/scheduler/in-flight-batch.ts';
import { writeForm } from '../../core/protocol/format.ts';
import type { Ledger } from '../../core/fold/ledger.ts';
import type { Run } from '../../core/protocol/run.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { retryOutage } from '../../core/timing.ts';
import type { Checkpoint, Position, SealedRuns } from '../store/head.ts';
import { type Shard } from '../store/shard.ts';
import type { Store } from '../store/store.ts';
import type { Lease } from './lease.ts';

/** Saves checkpoints after the blobs that they refer to, and deletes what each one makes needless. */
export class Checkpointer {
  /** The cursor of the last checkpoint. The ring must keep all that follows it. */
  savedCursor: number;
  /** How long the last one held up the poller. */
  costMs = 0;
  private blobs = new Map<Run, string[]>();
  private spills: string[] = [];
  /** Blobs that the fold has produced and the grid does not have yet. It stays after a failure. */
  private storing: Promise<boolean> | undefined;
  private readonly store: Store;
  private readonly shard: Shard;
  private readonly lease: Lease;

  constructor(store: Store, shard: Shard, lease: Lease, savedCursor: number) {
    this.store = store;
    this.shard = shard;
    this.lease = lease;
    this.savedCursor = savedCursor;
  }

  get isStoring(): boolean {
    return this.storing !== undefined;
  }

  storeBlob(run: Run, key: string, text: string): void {
    const written = retryOutage(this.store.environment.clock, THRESHOLDS.outageMsMax, () =>
      this.store.data.writeBlobs(run, [[key, text]]),
    );
    const outcomes = [
      this.storing ?? Promise.resolve(true),
      written.then(
        () => true,
        () => false,
      ),
    ];
    this.storing = Promise.all(outcomes).then((stored) => stored.every(Boolean));
  }

  async blobsStored(): Promise<boolean> {
    const stored = (await this.storing) ?? true;
    if (stored) this.storing = undefined;
    return stored;
  }

  discardBlobs(run: Run, keys: string[]): void {
    const discarded = this.blobs.get(run) ?? [];
    this.blobs.set(run, discarded);
    for (const key of keys) discarded.push(key);
  }

  discardSpill(key: string): void {
    this.spills.push(key);
  }

  /**
   * Takes the snapshot before its first pause. Returns the runs that it holds, open and sealed, or undefined if this
   * poller cannot go on.
   */
  async save(
    ledger: Ledger,
    position: Position,
    flights: InFlightSnapshot[],
  ): Promise<{ open: Run[]; sealed: Run[] } | undefined> {
    const { clock } = this.store.environment;
    const startedAt = clock.now();
    const runs = [...ledger.runs.values()];
    const held = { open: runs.filter((run) => !run.sealed), sealed: runs.filter((run) => run.sealed) };
    const checkpoint: Checkpoint = { position, ledger: ledger.snapshot(), flights };
    const sealed: SealedRuns = { runs: checkpoint.ledger.runs.filter((run) => run.sealed) };
    const texts = [writeForm(checkpoint), writeForm(sealed)] as const;
    const { blobs, spills } = this;
    [this.blobs, this.spills] = [new Map(), []];
    this.costMs = clock.now() - startedAt;

    if ((await this.storing) === false) return undefined;
    if (!(await this.lease.save(...texts, position.cursor))) return undefined;
    this.savedCursor = position.cursor;
    // Whatever is missed here goes with its run, or expires.
    void Promise.allSettled([
      ...spills.map((key) => this.shard.spills.delete(key)),
      ...[...blobs].filter(([run]) => !run.verdict).map(([run, keys]) => this.store.data.deleteBlobs(run, keys)),
    ]);
    return held;
  }
}
