/** Time, as the engine sees it. The simulator supplies a fake one. */
export interface Clock {
  /** Milliseconds, with fractions, for measuring how long things take. It never steps, and means nothing elsewhere. */
  now(): number;
  /** Milliseconds since the epoch, for what is stored or compared between machines. It can step either way. */
  date(): number;
  /** Calls `action` once after `delayMs`. Returns the function that cancels the call. */
  after(delayMs: number, action: () => void): () => void;
}

export type LogFields = Record<string, unknown>;

export interface Logger {
  debug(message: string, fields?: LogFields): void;
  info(message: string, fields?: LogFields): void;
  warn(message: string, fields?: LogFields): void;
  error(message: string, fields?: LogFields): void;
}

/**
 * A bucket's prefix or a folder. Names have slashes between their parts. A call rejects in bounded time: with UNAVAILABLE
 * if another try may do better, and otherwise with STORAGE_FAILED.
 */
export interface Storage {
  /** No reader sees a part of it. What `isLasting` must survive the death of this machine. */
  write(name: string, pieces: Uint8Array[], isLasting: boolean): Promise<void>;
  /** All of it, or from one offset up to another. Null if there is no such object. */
  read(name: string, range?: [from: number, to: number]): Promise<Uint8Array | null>;
  /** The names of all the objects below a folder. */
  list(folder: string): Promise<string[]>;
  remove(name: string): Promise<void>;
  removeAll(folder: string): Promise<void>;
  /** A URL from which anyone can get the object for the next few minutes. */
  link?(name: string): Promise<string>;
}

/** Everything that the engine takes from the outside, besides its grid and its invoker. */
export interface Environment {
  clock: Clock;
  log: Logger;
  /** A new ULID. */
  newId(): string;
  openStorage(location: string): Storage;
  /** How far this process's heap can grow. */
  heapBytes: number;
}
