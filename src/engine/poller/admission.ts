import { isDreyError, messageOf } from '../../core/errors.ts';
import type { Ledger } from '../../core/fold/ledger.ts';
import { currentKind, type Kind } from '../../core/protocol/kinds.ts';
import { blobKeyOf, formatDueTimes } from '../../core/protocol/lines.ts';
import type { Order } from '../../core/protocol/messages.ts';
import { lostVerdict, newChunk, newRun, resumeRun, type Run, type Verdict } from '../../core/protocol/run.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { isSameRun, keyOf, parseKey, type AlgorithmRecord } from '../store/records.ts';
import { ownerOf } from '../store/run-data.ts';
import type { Shard } from '../store/shard.ts';
import type { Store } from '../store/store.ts';

const TERMINATED: Verdict = { status: 'TERMINATED', errors: [] };
const PARTITION_LOST = 'a partition went missing, as when a member and its backup stop together';

/** Brings the ledger in line with the records: opens what has been started, and stops what has been terminated. */
export class Admission {
  private readonly hinted = new Set<string>();
  /** Runs forgotten since the current look at the records began, which that look may wrongly take for new. */
  private readonly forgotten = new Set<string>();
  private scanWanted = true;
  /** As of the last scan that read every record. */
  private integrity: string | undefined;
  private turn = 0;
  private readonly store: Store;
  private readonly shard: Shard;
  private readonly ledger: Ledger;
  private readonly kindOf: (name: string) => Kind | undefined;

  constructor(store: Store, shard: Shard, ledger: Ledger, kindOf: (name: string) => Kind | undefined) {
    this.store = store;
    this.shard = shard;
    this.ledger = ledger;
    this.kindOf = kindOf;
  }

  hint(key: string): void {
    this.hinted.add(key);
  }

  /** Makes the next look cover every algorithm, for hints that were lost or never sent. */
  scan(): void {
    this.scanWanted = true;
  }

  noteForgotten(run: Run): void {
    this.forgotten.add(run.run);
  }

  /** Hands its orders to `send` without a pause, so that no run can be forgotten in between. */
  async look(send: (order: Order) => void): Promise<void> {
    const keys = new Set(this.hinted);
    const scans = this.scanWanted;
    this.hinted.clear();
    this.forgotten.clear();
    this.scanWanted = false;
    if (scans) for (const key of await this.keysToScan()) keys.add(key);
    if (keys.size === 0) return;

    const refs = [...keys].sort().map(parseKey);
    // A run that the ledger gains during the reads below is left to the next look.
    const known = refs.map((ref) => this.ledger.find(ref));
    const records = await this.store.records.getAll(refs.map(({ id }) => id));
    const integrity = await this.store.grid.integrity();
    const orders = await Promise.all(
      refs.map((ref, i) =>
        this.judge(known[i], isSameRun(records.get(ref.id), ref) ? records.get(ref.id) : undefined, integrity),
      ),
    );
    orders.forEach((order, i) => {
      if (order && !this.forgotten.has(refs[i]!.run) && this.ledger.find(refs[i]!) === known[i]) send(order);
    });
  }

  /** What only the index or only the ledger has, and some of the rest in turn. After a loss of data, all. */
  private async keysToScan(): Promise<string[]> {
    const known = Array.from(this.ledger.runs.values(), ({ run, epoch, algorithmId: id }) => keyOf({ run, epoch, id }));
    const active = new Set(await this.shard.active.keys());
    const { scanRecordsMax } = THRESHOLDS;
    if (known.length <= scanRecordsMax) return [...known, ...active];
    const [earlier, integrity] = [this.integrity, await this.store.grid.integrity()];
    this.integrity = integrity;
    if (integrity !== earlier) return [...known, ...active];
    const from = (this.turn += scanRecordsMax) % known.length;
    const isInTurn = (i: number): boolean => (i - from + known.length) % known.length < scanRecordsMax;
    return [...known.filter((key, i) => !active.delete(key) || isInTurn(i)), ...active];
  }

  private async judge(
    run: Run | undefined,
    record: AlgorithmRecord | undefined,
    integrity: string,
  ): Promise<Order | undefined> {
    if (run) {
      const verdict =
        record?.status !== 'STARTED'
          ? TERMINATED
          : record.integrity !== integrity
            ? lostVerdict(run, PARTITION_LOST)
            : undefined;
      return verdict && !run.verdict ? { order: 'stop', run: run.run, epoch: run.epoch, verdict } : undefined;
    }
    if (!record || record.shard !== this.shard.index) return undefined;
    // One that ended before any poller saw it still passes through the terminator, to be freed.
    const opened =
      record.status === 'STARTED' && record.epoch > 0
        ? await this.resume(record)
        : this.begin(await this.withStorage(record));
    if (record.status !== 'STARTED') opened.verdict = TERMINATED;
    else if (record.integrity !== integrity) opened.verdict = lostVerdict(opened, PARTITION_LOST);
    return { order: 'open', snapshot: opened };
  }

  /** A starter that has no storage of its own leaves it to the poller. */
  private async withStorage(record: AlgorithmRecord): Promise<AlgorithmRecord> {
    const { settings, records, archive, blobs, environment } = this.store;
    const { storage } = settings;
    if (storage === undefined || record.storage !== undefined || record.status !== 'STARTED') return record;
    const stored = await records.update(record.id, (current) =>
      isSameRun(current, record) && current.storage === undefined ? { ...current, storage } : undefined,
    );
    if (!isSameRun(stored, record)) return record;
    const key = blobKeyOf(record.line);
    // Slow storage must not hold up the other algorithms.
    void Promise.resolve(key === undefined ? undefined : blobs.readBytes(ownerOf(record), key))
      .then((input) => archive.save({ ...record, storage: stored.storage }, input && [input]))
      .catch((error: unknown) =>
        environment.log.warn('A start was not archived', { algorithmId: record.id, cause: messageOf(error) }),
      );
    return stored;
  }

  private begin({ run, epoch, id, priority, kind, line, dueAt, storage }: AlgorithmRecord): Run {
    // A client without the app knows a task by its name and no more. Format 1 took any limit for the task's own.
    const stored: Kind = kind.maxDurationMs === undefined ? kind : { limitFrom: 'task', ...kind };
    const root = newChunk('root', currentKind(stored, this.kindOf(kind.name)), 1, line);
    if (dueAt !== undefined) root.due = formatDueTimes([dueAt]);
    return newRun({ run, epoch, algorithmId: id, priority, storage, limits: this.store.settings.limits }, root);
  }

  private async resume(record: AlgorithmRecord): Promise<Run> {
    try {
      const parked = await this.store.blobs.readParked(ownerOf(record), record.epoch - 1);
      const kinds = new Map(record.kinds?.map((kind) => [kind.name, kind]));
      return resumeRun(
        parked,
        record.epoch,
        this.store.settings.limits,
        (name) => kinds.get(name) ?? this.kindOf(name),
      );
    } catch (error) {
      if (!isDreyError(error, 'DATA_LOST')) throw error;
      const run = this.begin(record);
      return { ...run, verdict: lostVerdict(run, 'what a retry needs is missing') };
    }
  }
}

/** Puts a poller's decisions in the log, in the order that they were made. */
export class OrderWriter {
  private waiting: Order[] = [];
  private serial = 0;
  private readonly shard: Shard;
  private readonly term: number;

  constructor(shard: Shard, term: number) {
    this.shard = shard;
    this.term = term;
  }

  get isEmpty(): boolean {
    return this.waiting.length === 0;
  }

  add(order: Order): void {
    this.waiting.push(order);
  }

  /**
   * Appends one message, even with no orders in it, and returns its sequence. Orders that fail to go out are dropped:
   * each is given again for as long as the ledger shows the need.
   */
  flush(): Promise<number> {
    const orders = this.waiting;
    this.waiting = [];
    return this.shard.publish({ type: 'orders', term: this.term, serial: this.serial++, orders });
  }
}
