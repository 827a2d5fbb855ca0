import { messageOf } from '../../core/errors.ts';
import type { Store } from '../../engine/store/store.ts';
import { readBacklog } from './backlog.ts';

export const NAMESPACE = 'Drey';
export const DIMENSION = 'Deployment';

export type MetricName =
  | 'AlgorithmsRunning'
  | 'TasksQueued'
  | 'TasksRunning'
  | 'TasksCompleted'
  | 'AttemptsFailed'
  | 'AlgorithmsCompleted'
  | 'AlgorithmsFailed'
  | 'AlgorithmsTerminated';

/** SERVICE-STAGE, unless the poller function was given a name of another form. */
export function deploymentName(pollerName: string): string {
  return pollerName.replace(/-poller$/, '');
}

/** Writes a line in CloudWatch's embedded format, which takes no call and no permission. */
export function emitMetrics(pollerName: string, values: Partial<Record<MetricName, number>>): void {
  const Metrics = Object.keys(values).map((Name) => ({ Name, Unit: 'Count' }));
  const CloudWatchMetrics = [{ Namespace: NAMESPACE, Dimensions: [[DIMENSION]], Metrics }];
  const line = { _aws: { Timestamp: Date.now(), CloudWatchMetrics }, [DIMENSION]: deploymentName(pollerName) };
  // Lambda puts a prefix before what console.log writes, and the line must be pure JSON.
  process.stdout.write(`${JSON.stringify({ ...line, ...values })}\n`);
}

/** Never rejects. */
export async function emitBacklog(pollerName: string, store: Store): Promise<void> {
  try {
    const { algorithmsRunning, tasksQueued, tasksRunning } = await readBacklog(store);
    emitMetrics(pollerName, {
      AlgorithmsRunning: algorithmsRunning,
      TasksQueued: tasksQueued,
      TasksRunning: tasksRunning,
    });
  } catch (error) {
    store.environment.log.warn('The backlog could not be measured', { cause: messageOf(error) });
  }
}
