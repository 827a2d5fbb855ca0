import type { Environment } from '../../core/environment.ts';
import type { Settings } from '../../core/settings.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import type { Grid, GridMap } from '../../grid/grid.ts';
import { Archive } from './archive.ts';
import { Blobs } from './blobs.ts';
import { HeapBudget } from './budget.ts';
import { digestOfRuns, type Head } from './head.ts';
import { Hosts } from './hosts.ts';
import { Mail } from './mail.ts';
import { ProgressBoard } from './progress.ts';
import { isSameRun, keyOf, parseKey, Records, type AlgorithmRecord } from './records.ts';
import { RunData } from './run-data.ts';
import { Shard } from './shard.ts';
import { Storages } from './storages.ts';

/** All that one app keeps in the grid and in storage. Its names in the grid start with `drey:` and its topic's name. */
export class Store {
  readonly grid: Grid;
  readonly settings: Settings;
  readonly environment: Environment;
  readonly prefix: string;
  readonly records: Records;
  /** The results that format 1 found too large for their records, by run. */
  readonly results: GridMap;
  /** One key for each closed algorithm, which gives its end time without reading a value. */
  readonly ended: GridMap;
  /** A value that keeps changing, for each invocation that has run for a while. */
  readonly heartbeats: GridMap;
  /** What one sweep leaves for the next, and the mark of the last deploy. */
  readonly notes: GridMap;
  readonly progress: ProgressBoard;
  readonly budget: HeapBudget;
  readonly storages: Storages;
  readonly data: RunData;
  readonly blobs: Blobs;
  readonly archive: Archive;
  readonly mail: Mail;
  readonly hosts: Hosts;
  private readonly shardsByIndex = new Map<number, Shard>();
  private readonly id: string;
  private names = 0;

  constructor(grid: Grid, settings: Settings, environment: Environment) {
    this.grid = grid;
    this.settings = settings;
    this.environment = environment;
    this.id = environment.newId();
    this.prefix = `drey:${settings.topic.name}`;
    const map = (name: string): GridMap => grid.map(`${this.prefix}:${name}`);
    this.records = new Records(map('records'));
    this.results = map('results');
    this.ended = map('ended');
    this.heartbeats = map('heartbeats');
    this.notes = map('notes');
    this.progress = new ProgressBoard(map('progress'));
    this.budget = new HeapBudget(grid, environment.clock);
    this.storages = new Storages(environment, settings.topic.name);
    this.data = new RunData(grid, this.prefix, environment, this.budget, this.storages);
    this.blobs = new Blobs(grid, this.data, this.budget, this.storages);
    this.archive = new Archive(this.storages, settings);
    this.mail = new Mail(map, this.id, environment);
    this.hosts = new Hosts(map('hosts'));
  }

  /** A name that nothing else has, and that is cheaper to make than a ULID. */
  newName(): string {
    return `${this.id}.${(this.names++).toString(36)}`;
  }

  shard(index: number): Shard {
    let shard = this.shardsByIndex.get(index);
    if (!shard) {
      shard = new Shard(this.grid, this.settings.topic.name, index, this.environment);
      this.shardsByIndex.set(index, shard);
    }
    return shard;
  }

  shards(): Shard[] {
    return Array.from({ length: this.settings.topic.count }, (_, index) => this.shard(index));
  }

  /** Says that an invocation is alive. */
  beat(invocation: string, everyMs: number = 0): Promise<void> {
    return this.heartbeats.set(invocation, String(this.environment.clock.date()), THRESHOLDS.silenceMs + everyMs);
  }

  /** Puts an algorithm where its poller will find it. This comes before the record, so that no crash hides one. */
  activate(record: AlgorithmRecord): Promise<void> {
    return this.shard(record.shard).active.set(keyOf(record), String(Math.floor(this.environment.clock.date())));
  }

  /** Whether a topic has work for a poller, apart from what the last one left to wait for a date that is still far off. */
  async needsPoller(shard: Shard, head: Head | undefined): Promise<boolean> {
    const unclosed = await this.unclosed(shard);
    if (unclosed.length === 0) return false;
    const { until = 0, runs } = head?.asleep ?? {};
    // A little less than a poller asks before it sleeps, so that one which has just gone is not woken at once.
    if (until - this.environment.clock.date() < 0.9 * THRESHOLDS.sleepMsMin) return true;
    const integrity = await this.grid.integrity();
    const isSound = unclosed.every((record) => record.status === 'STARTED' && record.integrity === integrity);
    return !isSound || digestOfRuns(unclosed) !== runs;
  }

  /** The records of the algorithms that a topic's poller has yet to finish with. */
  async unclosed(shard: Shard): Promise<AlgorithmRecord[]> {
    const refs = (await shard.active.keys()).map(parseKey);
    const records = await this.records.getAll(refs.map(({ id }) => id));
    return refs.flatMap((ref) => (isSameRun(records.get(ref.id), ref) ? records.get(ref.id)! : []));
  }
}

export function endedKey(record: AlgorithmRecord): string {
  return `${record.endedAt}:${keyOf(record)}`;
}

export function parseEndedKey(text: string): { endedAt: number; key: string } {
  const at = text.indexOf(':');
  return { endedAt: Number(text.slice(0, at)), key: text.slice(at + 1) };
}
