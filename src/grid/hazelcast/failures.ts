import { DreyError, isDreyError, messageOf } from '../../core/errors.ts';

/** A member that runs out of memory often just closes its connections, so a client cannot always tell. */
export const CHECK_MEMBERS = 'Check that its members are running and not out of memory.';

const OUT_OF_MEMORY = /OutOfMemory|Java heap space|GC overhead limit/;
const REFUSED_QUERY = /\b(Query|ClassCast|IllegalArgument|NullPointer)Error |NumberFormatException/;

/** Says what a failure of the client means for its caller. */
export function explainFailure(error: unknown, addresses: string): DreyError {
  if (isDreyError(error)) return error;
  const message = OUT_OF_MEMORY.test(describe(error))
    ? `A Hazelcast member at ${addresses} is out of memory. Give the members a larger heap (-Xmx), add members, or store less.`
    : `A call to Hazelcast at ${addresses} failed (${reasonOf(error)}). ${CHECK_MEMBERS}`;
  return new DreyError('UNAVAILABLE', message, { cause: error });
}

function reasonOf(error: unknown): string {
  const message = messageOf(error).replace(/\.$/, '');
  // When the client closes a connection itself, as after missed heartbeats, it gives the reason as "null".
  return message === 'null' ? 'the connection was lost' : message;
}

/** A query that the member cannot evaluate would fail again, so it must not pass for an outage. */
export function rethrowQueryFailure(error: unknown): never {
  if (!REFUSED_QUERY.test(describe(error))) throw error;
  throw new DreyError(
    'INVALID_ARGUMENT',
    `Hazelcast cannot run the query: ${messageOf(error)}. Give a value of the attribute's type.`,
    { cause: error },
  );
}

/** The types and messages of an error and of its first causes. The client leaves every `name` as "Error". */
function describe(error: unknown, depth = 4): string {
  if (!(error instanceof Error) || depth === 0) return '';
  return `${error.constructor.name} ${error.message} ${describe(error.cause, depth - 1)}`;
}
