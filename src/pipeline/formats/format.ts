/** One file of a store, as a format sees it. */
export interface SourceFile {
  /** As messages should give it. */
  name: string;
  /** In bytes, as stored. */
  size: number;
  /** The columns that its folders' names add to each row, if that was asked for. */
  partition?: Map<string, string | null>;
  /** The stored bytes from one offset up to, but not including, another. Default: all. Leaving early frees it. */
  read(from?: number, to?: number): AsyncIterable<Buffer>;
}

/** Reads one kind of file. A bad record throws a FatalError that names its file and place. */
export interface Format<Item = unknown, Part = unknown> {
  /** Cuts a file into parts of about `splitBytes`, in order, that can be read apart. They must be values that Drey can carry. */
  split(file: SourceFile, splitBytes: number): Promise<Part[]>;
  /** For a format that must read at each cut: `split` in two steps, so that many tasks can share the first. */
  survey?: {
    /** Looks at one of the ranges into which a file is divided. */
    run(file: SourceFile, from: number, to: number): Promise<unknown>;
    /** Takes the findings of all its ranges, in order. */
    settle(findings: unknown[]): Part[];
  };
  /** A part's items, in modest batches. With no part it reads the whole file, which spares a small one the planning. */
  read(file: SourceFile, part?: Part): AsyncIterable<Item[]>;
}
