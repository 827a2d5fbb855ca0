import { closedError } from '../rules.ts';

/** The structures of one kind, by name. Every access passes through here, so that a closed grid refuses it. */
export class StructureTable<T> {
  private readonly structures = new Map<string, T>();
  private readonly create: () => T;
  private closed = false;

  constructor(create: () => T) {
    this.create = create;
  }

  /** For reads, which must not leave an empty structure behind. */
  find(name: string): T | undefined {
    if (this.closed) throw closedError();
    return this.structures.get(name);
  }

  open(name: string): T {
    let structure = this.find(name);
    if (structure === undefined) this.structures.set(name, (structure = this.create()));
    return structure;
  }

  take(name: string): T | undefined {
    const structure = this.find(name);
    this.structures.delete(name);
    return structure;
  }

  names(): string[] {
    return [...this.structures.keys()];
  }

  close(): void {
    this.structures.clear();
    this.closed = true;
  }
}

/** What the grid asks of each kind of structure. */
export interface StructureStorage {
  readonly table: Pick<StructureTable<unknown>, 'names' | 'close'>;
  size(name: string): number;
  destroy(name: string): void;
  /** Drops the data as a cluster restart does. Listeners and waiting reads carry on. */
  wipe(name: string): void;
}
