import type { Batch } from '../../core/protocol/batch.ts';
import type { Kind } from '../../core/protocol/kinds.ts';
import type { Settings } from '../../core/settings.ts';
import type { Question, Reply } from '../../engine/service/start-validator.ts';
import type { InvocationResult } from '../../engine/worker/invocation.ts';
import type { Compiled } from '../../platform/app/compile.ts';
import type { Read } from '../../platform/app/import-hooks.ts';
import type { LogLevel } from '../../platform/host/logger.ts';

/** The pipe on which a worker process's sentinel shows that it is not frozen. */
export const PULSE_FD = 4;

export interface Connection {
  settings: Settings;
  /** The client's configuration. Without one the child uses its parent's grid. */
  hazelcast: Record<string, unknown> | undefined;
}

/** What a process that does not load an app needs to know of it. */
export interface AppDescription {
  kinds: Kind[];
  /** The names of the tasks whose input only the app can check. */
  withSchema: string[];
}

export type ToChild =
  | { type: 'load'; path: string; label: string; known: Compiled[]; logLevel: LogLevel | undefined }
  | { type: 'ask'; number: number; question: Question }
  | { type: 'connect'; connection: Connection }
  /** The end of a batch is `urgent` if the parent has no other way to learn of it. */
  | { type: 'run'; batch: Batch; number: number; urgent: boolean }
  | { type: 'cancel' }
  /** Asks the child to export its spans and exit. */
  | { type: 'leave' }
  | { type: 'grid'; message: unknown };

export type FromChild =
  | { type: 'file'; file: Read | Compiled }
  | { type: 'loaded'; description: AppDescription; isTraced: boolean }
  | { type: 'reply'; number: number; reply: Reply }
  | { type: 'connected' }
  | ({ type: 'returned'; number: number } & InvocationResult)
  /** Comes ahead of the commit, so that the child is given no further batch. */
  | { type: 'tainted' }
  /** The child is about to exit. `ownFault` is false if the tasks that it is running are not to blame. */
  | { type: 'failed'; message: string; ownFault: boolean }
  | { type: 'grid'; message: unknown };
