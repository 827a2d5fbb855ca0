import { SEALED_RUNS } from '../../core/protocol/codec.ts';
import { readForm } from '../../core/protocol/format.ts';
import { digest } from '../../core/protocol/ids.ts';
import type { Position } from '../../core/protocol/messages.ts';
import type { Run, RunRef } from '../../core/protocol/run.ts';
import type { GridMap } from '../../grid/grid.ts';

/** For runs with transactions, the version up to which the maps hold their writes. */
export type Applied = [run: string, version: number][];

/** A topic's lease and the pointer to its checkpoint. They share one entry, so that a deposed poller cannot move it. */
export interface Head {
  /** Null once released. */
  holder: string | null;
  term: number;
  /** Counts the holder's writes, so that no two are equal. */
  serial: number;
  expiresAt: number;
  checkpoint: { key: string; cursor: number } | null;
  /** How far the log had been folded when a poller last answered calls or wrote to a map. */
  answered?: Position;
  applied?: Applied;
  /** Left by a poller that let go with nothing to do before a date: that date, and `digestOfRuns` of the runs that wait. */
  asleep?: { until: number; runs: string };
}

export function digestOfRuns(runs: Iterable<RunRef>): string {
  return digest(
    Array.from(runs, ({ run, epoch }) => `${run}:${epoch}`)
      .sort()
      .join(),
  );
}

export const HEAD_KEY = 'head';

export function sealedKey(checkpointKey: string): string {
  return `${checkpointKey}.sealed`;
}

export function parseHead(text: string | null): Head | undefined {
  return text === null ? undefined : readForm<Head>(text, "The poller's lease");
}

export function isHeld(head: Head | undefined, now: number): boolean {
  return head !== undefined && head.holder !== null && head.expiresAt > now;
}

export async function readSealedRuns(checkpoints: GridMap): Promise<Run[]> {
  // The poller deletes a checkpoint as soon as it has saved the next.
  for (let tries = 0; tries < 10; tries++) {
    const checkpoint = parseHead(await checkpoints.get(HEAD_KEY))?.checkpoint;
    const text = checkpoint ? await checkpoints.get(sealedKey(checkpoint.key)) : null;
    if (text !== null) return SEALED_RUNS.read(text).runs;
  }
  return [];
}
