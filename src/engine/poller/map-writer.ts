import { messageOf } from '../../core/errors.ts';
import { isRetryable } from '../../core/fold/changes.ts';
import type { Run } from '../../core/protocol/run.ts';
import { ABSENT, type Access } from '../../core/protocol/transactions.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { inParallel, retryOutage } from '../../core/timing.ts';
import type { GridDocuments } from '../../grid/grid.ts';
import { blanksOf, isStamped, stamped } from '../../tasks/structures/stamps.ts';
import type { Applied } from '../store/head.ts';
import type { Store } from '../store/store.ts';

const WRITES_AT_ONCE = 256;
/** For a vacancy that a deposed poller leaves. */
const VACANCY_TTL_MS = 5000;
/** In digits of base 4. A term is a date. */
const TERM_WIDTH = 22;

interface Write {
  run: Run;
  map: string;
  key: string;
  text: string;
  /** The stamped text that the entry is thought to hold. */
  found: string | null;
}

/**
 * Puts the writes of winning transactions in their maps. It learns an entry's stamped text, then checks that it still has
 * the lease, and only then swaps that text. So whatever a deposed poller still sends finds its text gone, or is a write
 * that the successor has yet to replace.
 */
export class MapWriter {
  /** For the runs that have had writes since the last checkpoint: the version up to which the maps hold them. */
  private readonly versions = new Map<Run, number>();
  private readonly inherited: Map<string, number>;
  private pending = new Map<Run, Map<string, Write>>();
  private flushed: Promise<boolean> = Promise.resolve(true);
  private stamps = 0;
  private readonly store: Store;
  private readonly term: string;
  private readonly confirm: () => Promise<boolean>;

  /** `confirm` resolves to whether the lease is still held. */
  constructor(store: Store, term: number, applied: Applied, confirm: () => Promise<boolean>) {
    this.store = store;
    this.term = blanksOf(term, TERM_WIDTH);
    this.inherited = new Map(applied);
    this.confirm = confirm;
  }

  get hasPending(): boolean {
    return this.pending.size > 0;
  }

  /** A successor must not apply these again, since a plain write may have followed. */
  get applied(): Applied {
    return Array.from(this.versions, ([{ run }, version]) => [run, version]);
  }

  versionOf(run: Run): number | undefined {
    return this.versions.get(run) ?? run.history?.version;
  }

  /** Of several writes to one key, only the last is made. */
  add(run: Run, version: number, accesses: Access[]): void {
    const isApplied = version <= (this.inherited.get(run.run) ?? 0);
    if (isApplied || !this.versions.has(run)) this.versions.set(run, isApplied ? version : version - 1);
    if (isApplied) return;
    const writes = this.pending.get(run) ?? this.pending.set(run, new Map()).get(run)!;
    for (const { map, key, write, hint } of accesses) {
      const name = `${map} ${key}`;
      writes.set(name, { run, map, key, text: write!, found: writes.get(name)?.found ?? hint });
    }
  }

  /** Resolves to whether the maps hold all that has been added so far. If not, this poller cannot go on. */
  flush(): Promise<boolean> {
    const { pending } = this;
    if (pending.size === 0) return this.flushed;
    this.pending = new Map();
    const versions = Array.from(pending.keys(), (run) => [run, run.history!.version] as const);
    const writes = [...pending.values()].flatMap((ofRun) => [...ofRun.values()]);
    return (this.flushed = this.flushed.then(async (held) => {
      try {
        // In slices, so that no vacancy lapses before its swap.
        for (let at = 0; held && at < writes.length; at += THRESHOLDS.mapWritesMax)
          held = await this.apply(writes.slice(at, at + THRESHOLDS.mapWritesMax));
      } catch (error) {
        this.store.environment.log.warn("Transactions' writes are left to the next poller", {
          cause: messageOf(error),
        });
        return false;
      }
      if (!held) return false;
      for (const [run, version] of versions) this.versions.set(run, version);
      return true;
    }));
  }

  /** Call as a checkpoint is taken, and call what it returns once that is saved. */
  checkpoint(): () => void {
    const versions = Array.from(this.versions.keys(), (run) => [run, run.history!.version] as const);
    return () => {
      for (const [run, version] of versions) if (run.history!.version === version) this.versions.delete(run);
    };
  }

  private async apply(writes: Write[]): Promise<boolean> {
    const { environment, grid, data } = this.store;
    const { clock } = environment;
    const left = new Set(writes.filter(({ run }) => !run.verdict || isRetryable(run.verdict)));
    const maps = new Map<string, GridDocuments>();
    for (const { run, map } of left) {
      if (maps.has(run.run + map)) continue;
      const name = await retryOutage(clock, THRESHOLDS.outageMsMax, () => data.register(run, 'map', map));
      maps.set(run.run + map, grid.documents(name));
    }
    const each = (some: Write[], step: (write: Write, map: GridDocuments) => Promise<void>): Promise<void> =>
      inParallel(some, WRITES_AT_ONCE, (write) =>
        retryOutage(clock, THRESHOLDS.outageMsMax, () => step(write, maps.get(write.run.run + write.map)!)),
      );
    while (left.size > 0) {
      await each(
        [...left].filter(({ found }) => found === null),
        async (write, map) => void (write.found = await this.reserve(write, map)),
      );
      if (!(await retryOutage(clock, THRESHOLDS.outageMsMax, this.confirm))) return false;
      await each([...left], async (write, map) => {
        if (await this.swap(write, map)) left.delete(write);
        else write.found = null;
      });
    }
    return true;
  }

  /** Returns the entry's text once that has a stamp, or ABSENT for one that is to be deleted and does not exist. */
  private async reserve({ key, text }: Write, map: GridDocuments): Promise<string> {
    for (;;) {
      const vacancy = stamped('null', this.newStamp(), 'vacant');
      const found = await (text === ABSENT ? map.get(key) : map.putIfAbsent(key, vacancy, VACANCY_TTL_MS));
      if (found === null) return text === ABSENT ? ABSENT : vacancy;
      if (isStamped(found)) return found;
      const reserved = stamped(found, this.newStamp(), 'reserved');
      if (await map.replaceIfSame(key, found, reserved)) return reserved;
    }
  }

  private async swap({ key, text, found }: Write, map: GridDocuments): Promise<boolean> {
    if (text === ABSENT) return found === ABSENT || map.removeIfSame(key, found!);
    return map.replaceIfSame(key, found!, stamped(text, this.newStamp(), 'written'));
  }

  private newStamp(): string {
    return this.term + blanksOf(this.stamps++, 1);
  }
}
