import type { Store } from '../../engine/store/store.ts';
import { readBacklog } from './backlog.ts';
import type { Counts } from './journal.ts';

export const PROMETHEUS_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

/** The gauges are the whole app's, and the counters this process's. */
export async function prometheusText(store: Store, counts: Counts): Promise<string> {
  const [backlog, hosts] = await Promise.all([readBacklog(store), store.hosts.all()]);
  const sum = (key: 'totalCores' | 'workingCores'): number => hosts.reduce((total, host) => total + host[key], 0);
  return [
    family('algorithms_running', 'Algorithms that have not ended.', backlog.algorithmsRunning),
    family('tasks_queued', 'Tasks that wait for a worker, a retry or a join.', backlog.tasksQueued),
    family('tasks_running', 'Tasks that workers are running.', backlog.tasksRunning),
    family('workers', 'Invocations that can run at once.', sum('totalCores')),
    family('workers_busy', 'Invocations that are running.', sum('workingCores')),
    family('tasks_completed_total', 'Tasks that workers reported as completed.', counts.tasksCompleted),
    family('attempts_failed_total', 'Attempts that failed.', counts.attemptsFailed),
    family('algorithms_ended_total', 'Algorithms that ended.', counts.ended),
  ].join('');
}

function family(suffix: string, help: string, value: number | Counts['ended']): string {
  const name = `drey_${suffix}`;
  const samples =
    typeof value === 'number'
      ? `${name} ${value}\n`
      : Object.entries(value)
          .map(([status, count]) => `${name}{status="${status}"} ${count}\n`)
          .join('');
  return `# HELP ${name} ${help}\n# TYPE ${name} ${name.endsWith('_total') ? 'counter' : 'gauge'}\n${samples}`;
}
