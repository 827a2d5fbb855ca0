import { createHash } from 'node:crypto';
import type { Storage } from '../../core/environment.ts';
import { writeWithWork } from '../../core/protocol/codec.ts';
import type { Settings } from '../../core/settings.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { parseRecord, type AlgorithmRecord } from './records.ts';
import { folderOf, outputsOf, ownerOf } from './run-data.ts';
import type { Storages } from './storages.ts';

const RECORDS = 'records';
const INPUT = 'input';
/** A termination is archived only once it holds. Of two terminators that disagree, one has seen a later loss of data. */
const RANKS = { STARTED: 0, FAILED: 1, TIMEOUT: 2, COMPLETED: 3, TERMINATED: 4 };

/**
 * Copies of records in storage, which outlive the cluster. Each stage of an algorithm is an object of its own, named
 * so that the latest sorts last. A write that comes late can therefore undo nothing.
 */
export class Archive {
  private readonly storages: Storages;
  private readonly settings: Settings;

  constructor(storages: Storages, settings: Settings) {
    this.storages = storages;
    this.settings = settings;
  }

  holds(record: AlgorithmRecord): boolean {
    return record.storage !== undefined && !this.settings.isStorageTemporary;
  }

  /** `input` is the blob of the initial task's line, if the record has only a reference to that. */
  async save(record: AlgorithmRecord, input?: (string | Uint8Array)[]): Promise<void> {
    if (!this.holds(record)) return;
    const { storage, id, run, restarts = 0, epoch, status } = record;
    const stage = [restarts, epoch, RANKS[status]].map((number) => String(number).padStart(6, '0')).join('.');
    const write = (name: string, pieces: (string | Uint8Array)[]): Promise<void> => {
      const bytes = pieces.map((piece) => (typeof piece === 'string' ? Buffer.from(piece) : piece));
      return this.use(storage!, id, (files, folder) => files.write(`${folder}/${name}.${run}`, bytes, true));
    };
    if (input) await write(INPUT, input);
    await write(stage, [writeWithWork(record)]);
  }

  find(storage: string, id: string): Promise<AlgorithmRecord | undefined> {
    return this.use(storage, id, async (files, folder) => readLatest(files, await files.list(folder)));
  }

  /** For each archived algorithm: its latest run, and the function that reads its record. */
  async list(storage: string): Promise<{ run: string; read(): Promise<AlgorithmRecord | undefined> }[]> {
    const latest = new Map<string, string>();
    for (const name of (await this.storages.use(storage, RECORDS, (files, folder) => files.list(folder))).sort()) {
      if (isStage(name)) latest.set(name.slice(0, name.lastIndexOf('/')), name);
    }
    return Array.from(latest.values(), (name) => ({
      run: name.slice(name.lastIndexOf('.') + 1),
      read: () => this.storages.use(storage, RECORDS, (files) => readLatest(files, [name])),
    }));
  }

  async readInput({ storage, id, run }: AlgorithmRecord): Promise<Buffer | undefined> {
    const bytes = await this.use(storage!, id, (files, folder) => files.read(`${folder}/${INPUT}.${run}`));
    return bytes ? Buffer.from(bytes) : undefined;
  }

  /** Removes the copies of one run. `isLost` says that the registry may no longer lead to its other objects. */
  async remove(record: Pick<AlgorithmRecord, 'id' | 'run' | 'storage'>, isLost: boolean = false): Promise<void> {
    const { id, run, storage } = record;
    if (storage === undefined || this.settings.isStorageTemporary) return;
    const owner = ownerOf(record as AlgorithmRecord);
    for (const lost of isLost ? [owner, outputsOf(owner)] : [])
      await this.storages.use(storage, folderOf(lost), (files, folder) => files.removeAll(folder), 0);
    await this.use(storage, id, async (files, folder) => {
      // The latest goes last, or a crash here would bring an earlier stage back.
      const names = (await files.list(folder)).sort(
        (a, b) => Number(isStage(a)) - Number(isStage(b)) || (a < b ? -1 : 1),
      );
      for (const name of names) if (name.endsWith(`.${run}`)) await files.remove(name);
    });
  }

  private use<Result>(
    storage: string,
    id: string,
    call: (files: Storage, folder: string) => Promise<Result>,
  ): Promise<Result> {
    // An id may hold anything, and a folder's name may ignore case.
    const folder = `${RECORDS}/${createHash('sha256').update(id).digest('hex').slice(0, 32)}`;
    return this.storages.use(storage, folder, call, THRESHOLDS.clientOutageMsMax);
  }
}

function isStage(name: string): boolean {
  return /\/\d+\.\d+\.\d+\.\w+$/.test(name);
}

async function readLatest(files: Storage, names: string[]): Promise<AlgorithmRecord | undefined> {
  const name = names.filter(isStage).sort().at(-1);
  const bytes = name === undefined ? null : await files.read(name);
  return bytes ? parseRecord(name!, Buffer.from(bytes).toString()) : undefined;
}
