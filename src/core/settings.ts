import type { Limits } from './protocol/run.ts';
import type { Mode } from './scheduler/fair-share.ts';

/** What the engine takes from the configuration. */
export interface Settings {
  topic: { name: string; count: number; readBatchSize: number };
  mode: Mode;
  /** How long an ended algorithm's state is kept, and a failed one can be retried. */
  retentionMs: number;
  limits: Limits;
  /** An `s3://` URL or a folder's absolute path, for the large data of new algorithms. */
  storage?: string;
  /** It goes with this process, so nothing is archived in it. */
  isStorageTemporary?: boolean;
  /** The grid is this process's own, so other engines may use the same storage. */
  isEmbedded?: boolean;
}

export const DEFAULT_SETTINGS: Settings = {
  topic: { name: 'drey', count: 1, readBatchSize: 1000 },
  mode: 'priority',
  retentionMs: 24 * 60 * 60 * 1000,
  limits: { maxTasks: 100_000_000, maxDepth: 200_000 },
};
