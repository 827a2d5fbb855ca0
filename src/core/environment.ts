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

/** Everything that the engine takes from the outside, besides its grid and its invoker. */
export interface Environment {
  clock: Clock;
  log: Logger;
  /** A new ULID. */
  newId(): string;
}
