import type { TriggerSettings } from '../lambda/deployment.ts';
import type { FunctionDefinition, ServiceDefinition } from './framework.ts';

/** Time for a cold start of its own and a worker's. A queue's visibility timeout, 30 s by default, must not be shorter. */
const TIMEOUT_SECONDS = 25;

/** Gives a trigger the settings that it needs, where it has none of its own. */
export function completeTrigger(definition: FunctionDefinition, { provider }: ServiceDefinition): void {
  const { events = [] } = definition;
  // A task may write to the bucket or the queue that starts it, and the poller counts as part of that chain.
  definition.recursiveLoop ??= 'Allow';
  definition.timeout ??= provider.timeout ?? TIMEOUT_SECONDS;
  for (const event of events) {
    if (!event.sqs) continue;
    const given = typeof event.sqs === 'string' ? { arn: event.sqs } : event.sqs;
    // Otherwise one bad message would bring back the good ones of its batch, until they too were dead letters.
    event.sqs = { ...given, functionResponseType: 'ReportBatchItemFailures' };
  }
  const rules = events.map(({ schedule, eventBridge }) => schedule ?? eventBridge);
  const DREY_TRIGGER = JSON.stringify({
    reportsFailures: events.some(({ sqs }) => sqs),
    hasCustomEvents: rules.some(
      (rule) => typeof rule === 'object' && (rule.input ?? rule.inputPath ?? rule.inputTransformer) !== undefined,
    ),
  } satisfies TriggerSettings);
  definition.environment = { ...definition.environment, DREY_TRIGGER };
}
