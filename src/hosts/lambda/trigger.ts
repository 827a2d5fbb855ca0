import { createHash } from 'node:crypto';
import type { Logger } from '../../core/environment.ts';
import { DreyError, isDreyError, messageOf } from '../../core/errors.ts';
import { refuseUnknownOptions } from '../../core/options.ts';
import type { Service } from '../../engine/service/service.ts';
import { createLogger } from '../../platform/host/logger.ts';
import { defaultKind, specOf, type TaskDefinition } from '../../tasks/define-task.ts';
import { readTriggerSettings, TRIGGER_MARK } from './deployment.ts';
import { lambdaHandler, type LambdaHandler } from './handler.ts';
import { lambdaService } from './service.ts';
import { deliveriesOf, type Delivery, type TriggerRecord } from './trigger-events.ts';

/** Each start can invoke a worker, to check its input. */
const STARTS_AT_ONCE = 8;

export interface TriggerOptions<Received = TriggerRecord> {
  /** The task's name, or its definition. With a name, the function loads none of the app. */
  task: string | TaskDefinition<never, unknown>;
  /** Makes the task's input, or a promise of it, from a record. It can run again for a redelivery. Default: the record. */
  input?: (record: Received) => unknown;
}

export interface TriggerResult {
  /** The ids of the records' algorithms, whether this delivery started them or an earlier one. */
  algorithms: string[];
  /** The bad messages of a batch from SQS, which stay on their queue. */
  batchItemFailures: { itemIdentifier: string }[];
}

/**
 * Starts a task for each record of an S3 or SQS event, or for a schedule's or EventBridge's event. An event that is
 * delivered twice starts one algorithm.
 */
export function triggerHandler<Received = TriggerRecord>(
  options: TriggerOptions<Received>,
): LambdaHandler<unknown, TriggerResult> {
  return triggerOn(lambdaService(), createLogger(), options);
}

export function triggerOn<Received>(
  service: () => Promise<Pick<Service, 'start'>>,
  log: Logger,
  options: TriggerOptions<Received>,
): LambdaHandler<unknown, TriggerResult> {
  const task = checkOptions(options);
  const { input: inputOf = (record: Received): unknown => record } = options;

  /** Returns false for a bad record. Any other fault rejects, so that the event is delivered again. */
  async function start({ record, identity }: Delivery): Promise<boolean> {
    const refuse = (cause: string): false => {
      log.error('A record started no algorithm', { task, record: identity.join(' '), cause });
      return false;
    };
    let input: unknown;
    try {
      input = await inputOf(record as Received);
    } catch (error) {
      return refuse(`The trigger's input function threw: ${messageOf(error)}`);
    }
    try {
      await (await service()).start({ task, input, id: idOf(task, identity) });
    } catch (error) {
      if (isDreyError(error, 'INVALID_INPUT') || isDreyError(error, 'INVALID_VALUE')) return refuse(error.message);
      // An earlier delivery started it, with another input: a receipt handle differs, or `input` reads the time.
      if (!isDreyError(error, 'CONFLICT')) throw error;
    }
    return true;
  }

  return lambdaHandler(async (event, context): Promise<TriggerResult> => {
    const { reportsFailures, hasCustomEvents } = readTriggerSettings();
    const deliveries = deliveriesOf(event) ?? [customDelivery(event, hasCustomEvents && context.awsRequestId)];
    const result: TriggerResult = { algorithms: [], batchItemFailures: [] };
    // The first goes alone, so that a cold function asks one worker about the app, and not several.
    for (let from = 0, to = 1; from < deliveries.length; from = to, to += STARTS_AT_ONCE) {
      const group = deliveries.slice(from, to);
      // All must end before a fault ends the invocation, or Lambda would freeze them halfway.
      for (const [index, outcome] of (await Promise.allSettled(group.map(start))).entries()) {
        if (outcome.status === 'rejected') throw outcome.reason;
        const { identity, messageId } = group[index]!;
        if (outcome.value) result.algorithms.push(idOf(task, identity));
        else if (messageId) result.batchItemFailures.push({ itemIdentifier: messageId });
      }
    }
    if (reportsFailures || result.batchItemFailures.length === 0) return result;
    // Lambda would ignore the list, and delete those messages.
    throw new DreyError(
      'INVALID_INPUT',
      `${result.batchItemFailures.length} of ${deliveries.length} messages could not start task "${task}", so the whole ` +
        'batch stays on its queue. The log says why. To keep only those, make the queue an sqs event in serverless.yml.',
    );
  });
}

/** Returns the task's name. */
function checkOptions<Received>(options: TriggerOptions<Received>): string {
  refuseUnknownOptions(options, ['task', 'input'], 'triggerHandler');
  const name = typeof options.task === 'string' ? options.task : specOf(options.task)?.kind.name;
  if (name === undefined) {
    throw new DreyError('INVALID_ARGUMENT', 'triggerHandler needs a task: its name, or its definition uncalled.');
  }
  if (options.input !== undefined && typeof options.input !== 'function') {
    throw new DreyError('INVALID_ARGUMENT', 'The input of triggerHandler must be a function of the record.');
  }
  return defaultKind(name).name;
}

/** A rule's own `input` replaces the event, and its identity with it. Lambda's retries keep the request's id. */
function customDelivery(event: unknown, requestId: string | false | undefined): Delivery {
  if (requestId) return { record: event, identity: ['request', requestId] };
  throw new DreyError(
    'INVALID_ARGUMENT',
    'The event is not from S3, SQS, a schedule or EventBridge, so it started nothing. To start a task by hand, use the HTTP API.',
  );
}

/** A release that changed this would start again whatever is redelivered across the upgrade. */
function idOf(task: string, identity: string[]): string {
  const digest = createHash('sha256').update(JSON.stringify([TRIGGER_MARK, task, ...identity]));
  return `${identity[0]}-${digest.digest('hex').slice(0, 32)}`;
}
