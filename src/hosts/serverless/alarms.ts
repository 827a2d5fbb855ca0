import { deploymentName, DIMENSION, NAMESPACE, type MetricName } from '../../platform/observability/cloudwatch.ts';
import type { DreyFunctions, Resource } from './framework.ts';

const PERIOD_SECONDS = 300;
/** Longer than any one task can run on Lambda, since a join that waits for it counts as queued. */
const STUCK_PERIODS = 4;

/** The alarms by their logical ids. `actions` are the ARNs that hear of them. */
export function alarmsOf({ poller, terminator }: DreyFunctions, actions: unknown[] = []): Record<string, Resource> {
  const own = (Id: string, name: MetricName, stat: string): object =>
    query(Id, NAMESPACE, name, { Name: DIMENSION, Value: deploymentName(poller.name) }, stat);
  const errors = (Id: string, Value: string): object =>
    query(Id, 'AWS/Lambda', 'Errors', { Name: 'FunctionName', Value }, 'Sum');
  const alarm = (AlarmDescription: string, Expression: string, inputs: object[], periods: number): Resource => ({
    Type: 'AWS::CloudWatch::Alarm',
    Properties: {
      AlarmDescription,
      Metrics: [{ Id: 'result', Expression, ReturnData: true }, ...inputs],
      ComparisonOperator: 'GreaterThanThreshold',
      Threshold: 0,
      EvaluationPeriods: periods,
      TreatMissingData: 'notBreaching',
      AlarmActions: actions,
    },
  });
  return {
    FailedAlgorithmsAlarm: alarm(
      "An algorithm failed or timed out. The terminator's log has its id and the cause.",
      'FILL(failed, 0)',
      [own('failed', 'AlgorithmsFailed', 'Sum')],
      1,
    ),
    StuckBacklogAlarm: alarm(
      "Tasks are queued, and none completes. If Lambda refuses workers, drey status and the poller's log say why.",
      'IF(queued > 0 AND FILL(completed, 0) == 0, 1, 0)',
      [own('queued', 'TasksQueued', 'Minimum'), own('completed', 'TasksCompleted', 'Sum')],
      STUCK_PERIODS,
    ),
    EngineErrorsAlarm: alarm(
      'The poller or the terminator keeps failing. Check that they reach the cluster.',
      'FILL(poller, 0) + FILL(terminator, 0)',
      [errors('poller', poller.name), errors('terminator', terminator.name)],
      2,
    ),
  };
}

function query(Id: string, Namespace: string, MetricName: string, dimension: object, Stat: string): object {
  const Metric = { Namespace, MetricName, Dimensions: [dimension] };
  return { Id, ReturnData: false, MetricStat: { Metric, Period: PERIOD_SECONDS, Stat } };
}
