import { readWithWork, writeWithWork } from '../../core/protocol/codec.ts';
import type { Kind } from '../../core/protocol/kinds.ts';
import type { Stored } from '../../core/protocol/lines.ts';
import type { OutputIndex } from '../../core/protocol/outputs.ts';
import type { Recovered, RunRef, Work } from '../../core/protocol/run.ts';
import type { AlgorithmStatus, ErrorTask } from '../../core/protocol/state.ts';
import type { GridMap, Unsubscribe } from '../../grid/grid.ts';

/** The truth about whether an algorithm should run, and how it ended. Every change to one is a compare-and-set. */
export interface AlgorithmRecord extends RunRef {
  id: string;
  shard: number;
  /** Where its large data and the copies of this record lie. */
  storage?: string;
  /** How often a `retry` has started it again from its input, each time as a new run. */
  restarts?: number;
  kind: Kind;
  /** The options of the app's tasks at the last `retry`, for a poller that does not have the app. */
  kinds?: Kind[];
  /** The initial task's line. */
  line: Stored;
  /** The date before which the initial task must not start. */
  dueAt?: number;
  /** The task that starts when an epoch ends, and whether it has for this one. */
  onEnd?: Kind;
  onEndStarted?: boolean;
  /** Set on a TERMINATED one when the terminator has put in its last counters. */
  isClosed?: true;
  /** Tells a repeated start from a conflicting one. */
  inputDigest: string;
  priority: number;
  /** The grid's integrity token at the start. */
  integrity: string;
  status: AlgorithmStatus;
  /** When this epoch began, and how long the earlier ones took. */
  startedAt: number;
  earlierMs: number;
  endedAt?: number;
  added: number;
  completed: number;
  work: Work[];
  recovered?: Recovered;
  outputs?: OutputIndex;
  /** A reference names a blob beside its outputs or, in format 1, an entry of the results map. */
  result?: Stored;
  errors: ErrorTask[];
  /** Its data is kept, for a retry to go on from. */
  retryable: boolean;
}

/** Names one epoch of one run of an algorithm. Keys sort by the time of the start. */
export function keyOf({ run, epoch, id }: RunRef & { id: string }): string {
  return `${run}:${epoch}:${id}`;
}

export function parseKey(key: string): RunRef & { id: string } {
  const [run = '', epoch, ...id] = key.split(':');
  return { run, epoch: Number(epoch), id: id.join(':') };
}

export function isSameRun<Ref extends RunRef>(record: Ref | undefined, ref: RunRef): record is Ref {
  return record?.run === ref.run && record.epoch === ref.epoch;
}

export function parseRecord(id: string, text: string): AlgorithmRecord {
  return readWithWork<AlgorithmRecord>(text, `The record of algorithm ${JSON.stringify(id)}`);
}

export class Records {
  private readonly map: GridMap;

  constructor(map: GridMap) {
    this.map = map;
  }

  async get(id: string): Promise<AlgorithmRecord | undefined> {
    const text = await this.map.get(id);
    return text === null ? undefined : parseRecord(id, text);
  }

  async getAll(ids: string[]): Promise<Map<string, AlgorithmRecord>> {
    const entries = ids.length > 0 ? await this.map.getAll([...new Set(ids)]) : [];
    return new Map(entries.map(([id, text]) => [id, parseRecord(id, text)]));
  }

  ids(): Promise<string[]> {
    return this.map.keys();
  }

  /** Returns the record that now has this id: the given one, or an earlier one. */
  async create(record: AlgorithmRecord): Promise<AlgorithmRecord> {
    const earlier = await this.map.putIfAbsent(record.id, writeWithWork(record));
    return earlier === null ? record : parseRecord(record.id, earlier);
  }

  /**
   * Applies `change` atomically and returns the record as it then stands. `change` returns undefined to leave it alone,
   * and must do so for a record that it has already changed: a compare-and-set can report failure after succeeding.
   */
  async update(
    id: string,
    change: (record: AlgorithmRecord) => AlgorithmRecord | undefined,
  ): Promise<AlgorithmRecord | undefined> {
    for (;;) {
      const text = await this.map.get(id);
      if (text === null) return undefined;
      const record = parseRecord(id, text);
      const changed = change(record);
      if (!changed) return record;
      if (await this.map.replaceIfSame(id, text, writeWithWork(changed))) return changed;
    }
  }

  /** Removes the record if it is still this epoch's. Returns whether the run is now without one. */
  async remove(ref: RunRef & { id: string }): Promise<boolean> {
    const text = await this.map.get(ref.id);
    if (text === null) return true;
    const record = parseRecord(ref.id, text);
    if (record.run !== ref.run) return true;
    return record.epoch === ref.epoch && this.map.removeIfSame(ref.id, text);
  }

  onChange(id: string, listener: () => void): Promise<Unsubscribe> {
    return this.map.listen(id, listener);
  }
}
