import { useEffect, useRef, useState } from 'preact/hooks';
import type { AlgorithmState, WorkerStats } from '../../../core/protocol/state.ts';
import { call } from './api.ts';

const POLL_MS = 1000;
export const HISTORY_SECONDS = 300;

export interface Sample {
  atSeconds: number;
  busy: number;
  perSecond: number;
  backlog: number;
}

export interface Overview {
  algorithms: AlgorithmState[];
  hasMore: boolean;
  cores: number;
  samples: Sample[];
}

/** Calls `read` at once, a second after each answer while the tab shows, and whenever the function it gives is called. */
export function usePoll<Value>(
  read: (last: Value | undefined) => Promise<Value>,
  inputs: unknown[],
  isFinal: (error: Error) => boolean,
): [value: Value | undefined, error: Error | undefined, refresh: () => void] {
  const last = useRef<Value | undefined>(undefined);
  const [outcome, setOutcome] = useState<{ value?: Value; error?: Error }>({});
  const [round, setRound] = useState(0);
  useEffect(() => {
    let isCurrent = true;
    const poll = async (): Promise<void> => {
      if (isCurrent && !document.hidden) {
        const next: typeof outcome = await read(last.current).then(
          (value) => ({ value }),
          (error: Error) => ({ value: last.current, error }),
        );
        if (!isCurrent) return;
        last.current = next.value;
        setOutcome(next);
        if (next.error && isFinal(next.error)) return;
      }
      if (isCurrent) setTimeout(() => void poll(), POLL_MS);
    };
    void poll();
    return () => void (isCurrent = false);
  }, [round, ...inputs]);
  return [outcome.value, outcome.error, () => setRound((earlier) => earlier + 1)];
}

export function sum<Item>(items: Item[], of: (item: Item) => number): number {
  return items.reduce((total, item) => total + of(item), 0);
}

export async function readOverview(limit: number, last: Overview | undefined): Promise<Overview> {
  const [{ algorithms, next }, workers] = await Promise.all([
    call<{ algorithms: AlgorithmState[]; next: string | null }>('GET', `algorithms?limit=${limit}`),
    call<WorkerStats[]>('GET', 'workers'),
  ]);
  const atSeconds = Date.now() / 1000;
  // A refresh straight after another would turn one batch into a spike.
  const elapsedSeconds = Math.max(POLL_MS / 1000, atSeconds - (last?.samples.at(-1)?.atSeconds ?? 0));
  const sample = {
    atSeconds,
    busy: sum(workers, (worker) => worker.workingCores),
    perSecond: last ? completedSince(last.algorithms, algorithms) / elapsedSeconds : 0,
    backlog: sum(algorithms, (state) => state.tasksQueued),
  };
  const recent = last?.samples.filter((earlier) => earlier.atSeconds > atSeconds - HISTORY_SECONDS) ?? [];
  const cores = sum(workers, (worker) => worker.totalCores);
  return { algorithms, hasMore: next !== null, cores, samples: [...recent, sample] };
}

function completedSince(before: AlgorithmState[], now: AlgorithmState[]): number {
  const counts = new Map(before.map((state) => [state.id, state.tasksCompleted]));
  // Those below the last known one are old, and have only now come into the list.
  const oldest = now.findLastIndex((state) => counts.has(state.id));
  const watched = oldest < 0 ? now : now.slice(0, oldest + 1);
  return sum(watched, (state) => Math.max(0, state.tasksCompleted - (counts.get(state.id) ?? 0)));
}
