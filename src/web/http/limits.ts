/** Lambda takes an event of 6 MB, in which the body is a string with its quotes escaped. */
export const BODY_BYTES_MAX = 4_194_304;
export const WAIT_SECONDS_MAX = 20;
/** API Gateway cuts a request at 29 s, with an error that says nothing of the cause. */
export const DEADLINE_MS = 24_000;
export const BIGINT_DIGITS_MAX = 50_000;
/** The header of a redirect to a reply that was too large to send. */
export const STORED_REPLY = 'drey-stored-reply';
