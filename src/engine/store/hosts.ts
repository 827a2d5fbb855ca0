import { writeForm, readForm } from '../../core/protocol/format.ts';
import type { WorkerStats } from '../../core/protocol/state.ts';
import type { GridMap, Unsubscribe } from '../../grid/grid.ts';

export const PRESENCE_TTL_MS = 5000;

export interface PoolPresence {
  mailbox: string;
  /** Goes up with each announcement, which shows life without comparing clocks. */
  serial: number;
  invocations: string[];
  /** It is shutting down, and takes no more batches. */
  draining: boolean;
}

/** What a host says of itself, over and over. */
export interface Presence extends WorkerStats {
  /** A Lambda function has none: it is invoked, and takes no letters. */
  pool?: PoolPresence;
  storage?: string;
  /** Since when Lambda has started no worker. The next poller counts on from there. */
  refusedSince?: number;
}

/** The processes that run an app's tasks. One that stops announcing itself drops out. */
export class Hosts {
  private readonly map: GridMap;

  constructor(map: GridMap) {
    this.map = map;
  }

  announce(presence: Presence, ttlMs: number = PRESENCE_TTL_MS): Promise<void> {
    return this.map.set(presence.id, writeForm(presence), ttlMs);
  }

  withdraw(id: string): Promise<void> {
    return this.map.delete(id);
  }

  onJoin(listener: () => void): Promise<Unsubscribe> {
    return this.map.listen(null, ({ type }) => type === 'added' && listener());
  }

  async get(id: string): Promise<Presence | undefined> {
    const text = await this.map.get(id);
    return text === null ? undefined : readForm<Presence>(text, "A worker's entry");
  }

  async all(): Promise<Presence[]> {
    const entries = (await this.map.entries()).sort(([a], [b]) => (a < b ? -1 : 1));
    return entries.map(([, text]) => readForm<Presence>(text, "A worker's entry"));
  }
}
