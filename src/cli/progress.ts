import { follow as followState } from '../hosts/library/algorithm.ts';
import type { AlgorithmState } from '../core/protocol/state.ts';
import type { Service } from '../engine/service/service.ts';
import { describeProgress } from './report.ts';
import { inline, printNote } from './output.ts';
import { unlessStopped } from './signals.ts';

interface Display {
  /** How long to wait for the algorithm's end between two updates. */
  refreshMs: number;
  update(state: AlgorithmState): void;
  /** Makes way for other output. A later update shows it again. */
  close(): void;
}

const LINE_GAP_MS_MIN = 1000;
const LINE_GAP_MS_MAX = 30_000;

/** Shows an algorithm's progress on stderr, and returns its final state. */
export async function follow(service: Service, first: AlgorithmState, stop: AbortSignal): Promise<AlgorithmState> {
  if (first.status !== 'STARTED') return first;
  const display = process.stderr.isTTY && process.env.TERM !== 'dumb' ? await createBar() : createLines();
  try {
    let state = first;
    let warning: string | undefined;
    while (state.status === 'STARTED') {
      if (state.warning !== undefined && state.warning !== warning) {
        warning = state.warning;
        display.close();
        printNote(inline(warning));
      }
      display.update(state);
      state = await unlessStopped(followState(service, state.id, display.refreshMs), stop);
    }
    return state;
  } finally {
    display.close();
  }
}

async function createBar(): Promise<Display> {
  const { Presets, SingleBar } = (await import('cli-progress')).default;
  // With linewrap the bar cuts its line to fit, rather than change a mode that a kill would leave changed.
  const options = { format: '{bar} {figures}', barsize: 24, linewrap: true, clearOnComplete: true };
  const bar = new SingleBar(options, Presets.shades_classic);
  let isStarted = false;
  return {
    refreshMs: 100,
    update(state: AlgorithmState): void {
      const total = Math.max(state.tasksAdded, 1);
      const payload = { figures: describeProgress(state) };
      if (!isStarted) bar.start(total, state.tasksCompleted, payload);
      isStarted = true;
      bar.setTotal(total);
      bar.update(state.tasksCompleted, payload);
    },
    close(): void {
      bar.stop();
      isStarted = false;
    },
  };
}

/** For a log file: the longer an algorithm runs, the rarer its lines. */
function createLines(): Display {
  let gapMs = LINE_GAP_MS_MIN;
  let dueAtMs = performance.now() + gapMs;
  return {
    refreshMs: 500,
    update(state: AlgorithmState): void {
      if (performance.now() < dueAtMs) return;
      printNote(describeProgress(state));
      gapMs = Math.min(2 * gapMs, LINE_GAP_MS_MAX);
      dueAtMs = performance.now() + gapMs;
    },
    close(): void {},
  };
}
