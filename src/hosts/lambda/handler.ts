import middy from '@middy/core';

/** What the handlers use of Lambda's context. */
export interface LambdaContext {
  getRemainingTimeInMillis(): number;
}

export type LambdaHandler<Event = unknown, Result = unknown> = (
  event: Event,
  context: LambdaContext,
) => Promise<Result>;

/** The result is a Middy handler at run time, so that users can add their own middleware with `use`. */
export function lambdaHandler<Event, Result>(handle: LambdaHandler<Event, Result>): LambdaHandler<Event, Result> {
  // Each handler reserves its own time before the deadline. Middy's early timeout would answer Lambda and leave the work running.
  const handler = middy(handle as never, { timeoutEarlyInMillis: 0 }).before(({ context }: { context: object }) => {
    // The Hazelcast client's socket stays open for the next invocation.
    Object.assign(context, { callbackWaitsForEmptyEventLoop: false });
  });
  return handler as unknown as LambdaHandler<Event, Result>;
}
