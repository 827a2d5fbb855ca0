/** The pause before a retry. It is `initialMs` at first, and grows by `factor` with each failure, up to `maxMs`. */
export interface Backoff {
  /** Default: 100. */
  initialMs?: number;
  /** Default: 30,000, or `initialMs` if that is more. */
  maxMs?: number;
  /** Default: 2. */
  factor?: number;
}

/** At most `limit` attempts start in any `perMs`. */
export interface RateLimit {
  limit: number;
  perMs: number;
}

/** What the poller must know of a task to schedule it. It travels with the task, since the poller loads no app. */
export interface Kind {
  name: string;
  retries: number;
  perWorker: number;
  concurrency?: number;
  maxDurationMs?: number;
  /** Whether that limit is the definition's, or was set for this one task. Format 1 does not say. */
  limitFrom?: 'definition' | 'task';
  retryOnTimeout?: boolean;
  backoff?: Backoff;
  rateLimit?: RateLimit;
  /** Its definition has one. */
  fallback?: boolean;
  pure?: boolean;
  /** A link in a chain that is meant to go on until it is terminated. The runaway guard does not count it. */
  endless?: boolean;
}

/** Tasks with the same key can share a chunk or a batch. */
export function kindKey(kind: Kind): string {
  return kind.maxDurationMs === undefined ? kind.name : `${kind.name}\t${kind.maxDurationMs}\t${kind.limitFrom}`;
}

/** A stored task's options as the app now defines them, if it does. A limit that was set for the one task stays. */
export function currentKind(stored: Kind, defined: Kind | undefined): Kind {
  if (!defined) return stored;
  const { maxDurationMs, limitFrom } = stored;
  const stays = limitFrom ? limitFrom === 'task' : defined.maxDurationMs === undefined;
  return stays ? { ...defined, maxDurationMs, limitFrom } : defined;
}

/** Whether a worker may run such a task straight after its parent. The other options all need the poller. */
export function isInlinable({ pure, maxDurationMs, concurrency, perWorker, endless, rateLimit }: Kind): boolean {
  return (
    pure === true &&
    maxDurationMs === undefined &&
    concurrency === undefined &&
    perWorker === 1 &&
    !endless &&
    !rateLimit
  );
}
