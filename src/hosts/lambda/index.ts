export { apiHandler, type ApiEvent, type ApiResult } from './api.ts';
export type { LambdaContext, LambdaHandler } from './handler.ts';
export { pollerHandler } from './poller.ts';
export { terminatorHandler } from './terminator.ts';
export type { EventBridgeRecord, S3Record, SqsRecord, TriggerRecord } from './trigger-events.ts';
export { triggerHandler, type TriggerOptions, type TriggerResult } from './trigger.ts';
export { workerHandler, type AppOptions } from './worker.ts';
