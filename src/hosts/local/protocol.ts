import type { AppFile } from '../../platform/app/catalog.ts';
import type { Batch } from '../../core/protocol/batch.ts';
import type { Settings } from '../../core/settings.ts';
import type { LogLevel } from '../../platform/host/logger.ts';
import type { InvocationResult } from '../../engine/worker/invocation.ts';

/** The pipe on which a worker process's sentinel shows that it is not frozen. */
export const PULSE_FD = 4;

export interface ChildSetup {
  app: AppFile;
  settings: Settings;
  logLevel: LogLevel | undefined;
  /** The client's configuration. Without one the child uses its parent's grid. */
  hazelcast: Record<string, unknown> | undefined;
}

/** The end of a batch is `urgent` if the parent has no other way to learn of it. */
export type ToChild =
  | { type: 'setup'; setup: ChildSetup }
  | { type: 'run'; batch: Batch; number: number; urgent: boolean }
  | { type: 'cancel' }
  /** Asks the child to export its spans and exit. */
  | { type: 'leave' }
  | { type: 'grid'; message: unknown };

export type FromChild =
  | { type: 'ready'; isTraced: boolean }
  | ({ type: 'returned'; number: number } & InvocationResult)
  /** Comes ahead of the commit, so that the child is given no further batch. */
  | { type: 'tainted' }
  /** The child is about to exit. `ownFault` is false if the grid is to blame. */
  | { type: 'failed'; message: string; ownFault: boolean }
  | { type: 'grid'; message: unknown };
