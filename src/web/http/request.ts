import type { z } from 'zod';
import { DreyError, messageOf } from '../../core/errors.ts';
import { refuseUnknownOptions } from '../../core/options.ts';
import { checkId } from '../../engine/service/start.ts';
import { NESTING_MAX } from '../../tasks/values/tagging.ts';
import { BODY_BYTES_MAX } from './limits.ts';
import { bodyTooLarge, Problem } from './problem.ts';

/** The form type is what `curl -d` sends. */
const BODY_TYPES = /^(application\/(([\w.-]+\+)?json|x-www-form-urlencoded))?\s*(;|$)/i;

/** The id in a path that opens with /algorithms/ID. */
export function readId({ pathname }: URL): string {
  let id: string;
  try {
    id = decodeURIComponent(pathname.split('/')[2]!);
  } catch {
    throw new DreyError('INVALID_ARGUMENT', 'The id in the path is not percent-encoded UTF-8. Write a "%" as "%25".');
  }
  return checkId(id);
}

/** Every parameter is known, so that DELETE /algorithms?id=one does not terminate all. */
export function readQuery<Schema extends z.ZodObject>({ searchParams }: URL, schema: Schema): z.output<Schema> {
  if (Object.keys(schema.shape).length === 0 && searchParams.size > 0) {
    throw new DreyError('INVALID_ARGUMENT', 'This route takes no query. Leave out the "?" and what follows it.');
  }
  return validate(Object.fromEntries(searchParams), schema, 'The query');
}

export async function readBody<Schema extends z.ZodObject>(
  request: Request,
  schema: Schema,
): Promise<z.output<Schema>> {
  const { headers } = request;
  if (!BODY_TYPES.test(headers.get('content-type') ?? '') || headers.has('content-encoding')) {
    throw new Problem(415, 'INVALID_ARGUMENT', 'Send the body uncompressed, with "Content-Type: application/json".');
  }
  const json = parse(await readBytes(request));
  if (typeof json !== 'object' || json === null || Array.isArray(json)) {
    throw new DreyError('INVALID_ARGUMENT', 'The body must be a JSON object, as in {"task":"NAME","input":1}.');
  }
  return validate(json, schema, 'The body');
}

function validate<Schema extends z.ZodObject>(json: object, schema: Schema, subject: string): z.output<Schema> {
  refuseUnknownOptions(json, Object.keys(schema.shape), subject);
  const { data, error } = schema.safeParse(json);
  if (!error) return data;
  const faults = error.issues.map(({ path, message }) => `${path.join('.')}: ${message}`);
  throw new DreyError('INVALID_ARGUMENT', `${subject} is not valid. ${faults.join('; ')}.`);
}

async function readBytes({ body }: Request): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  // Read to the end even when it is too much: a client that is cut off as it sends never sees the reply.
  for await (const chunk of (body ?? []) as AsyncIterable<Uint8Array>) {
    bytes += chunk.length;
    if (bytes <= BODY_BYTES_MAX) chunks.push(chunk);
    else if (bytes > 16 * BODY_BYTES_MAX) break;
  }
  if (bytes <= BODY_BYTES_MAX) return Buffer.concat(chunks);
  throw bodyTooLarge();
}

function parse(bytes: Buffer): unknown {
  // A level of a tagged Map takes three of JSON. The codec holds the value itself to its limit.
  if (nestsDeeperThan(bytes, 3 * NESTING_MAX + 2)) {
    throw new DreyError('INVALID_VALUE', `The body is nested more than ${NESTING_MAX} levels deep. Flatten it.`);
  }
  try {
    return JSON.parse(new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes));
  } catch (error) {
    const cause = bytes.length === 0 ? 'it is empty' : messageOf(error);
    throw new DreyError('INVALID_ARGUMENT', `The body is not JSON: ${cause}.`);
  }
}

function nestsDeeperThan(bytes: Buffer, depthMax: number): boolean {
  const text = new TextDecoder(encodingOf(bytes)).decode(bytes);
  let depth = 0;
  let isInString = false;
  for (let i = 0; i < text.length && depth <= depthMax; i++) {
    const character = text[i];
    if (character === '"') isInString = !isInString;
    else if (isInString) i += character === '\\' ? 1 : 0;
    else if (character === '[' || character === '{') depth++;
    else if (character === ']' || character === '}') depth--;
  }
  return depth > depthMax;
}

/** Windows PowerShell saves a file as UTF-16, with a mark. */
function encodingOf(bytes: Buffer): string {
  return bytes[0] === 0xff && bytes[1] === 0xfe ? 'utf-16le' : 'utf-8';
}
