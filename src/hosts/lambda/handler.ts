import middy from '@middy/core';

/** What the handlers use of Lambda's context. */
export interface LambdaContext {
  awsRequestId?: string;
  getRemainingTimeInMillis(): number;
}

export type LambdaHandler<Event = unknown, Result = unknown> = (
  event: Event,
  context: LambdaContext,
) => Promise<Result>;

/** The event by which a deploy learns that a function loads. */
export const LOAD_CHECK = { dreyLoadCheck: true };

/** The event by which a deploy says that it has ended, and the note that passes this on to the pollers. */
export const DEPLOYED = 'dreyDeployed';

/** The result is a Middy handler at run time, so that users can add their own middleware with `use`. */
export function lambdaHandler<Event, Result>(handle: LambdaHandler<Event, Result>): LambdaHandler<Event, Result> {
  // Each handler reserves its own time before the deadline. Middy's early timeout would answer Lambda and leave the work running.
  const handler = middy(handle as never, { timeoutEarlyInMillis: 0 }).before(
    ({ event, context }: { event: unknown; context: object }) => {
      // The Hazelcast client's socket stays open for the next invocation.
      Object.assign(context, { callbackWaitsForEmptyEventLoop: false });
      // A value from here is the reply, so the user's middleware never sees this event.
      return (event as Partial<typeof LOAD_CHECK> | null)?.dreyLoadCheck ? { loaded: true } : undefined;
    },
  );
  return handler as unknown as LambdaHandler<Event, Result>;
}
