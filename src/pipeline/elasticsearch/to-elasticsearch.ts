import { createHash } from 'node:crypto';
import { DreyError, FatalError, messageOf } from '../../core/errors.ts';
import { checkInteger, refuseUnknownOptions } from '../../core/options.ts';
import { backOff } from '../patience.ts';
import { defineSink, type Sink } from '../sink.ts';
import { isRecord } from '../record.ts';
import { CONNECTION_OPTIONS, indexPath, type ElasticsearchConnection } from './connection.ts';
import { jsonOf } from './json.ts';
import { isBusy, refusePartial, Server, type Fault } from './server.ts';

const CALLER = 'toElasticsearch';
const OPTIONS = [...CONNECTION_OPTIONS, 'index', 'action', 'id', 'document', 'routing', 'bulkBytesMax', 'refresh'];
const ACTIONS = ['index', 'update', 'upsert', 'delete'];
const ID_BYTES_MAX = 512;

/** `index` replaces a document, `update` merges fields into one that exists, and `upsert` also makes a missing one. */
export type ElasticsearchAction = 'index' | 'update' | 'upsert' | 'delete';

export interface ToElasticsearchOptions<Item> extends ElasticsearchConnection {
  index: string;
  /** Default: `index`. */
  action?: ElasticsearchAction | ((item: Item) => ElasticsearchAction);
  /** Any action but `index` needs it. Default: an id made from the task and the item's place in it. */
  id?: (item: Item) => string | number | bigint;
  /** Default: the item itself. */
  document?: (item: Item) => object;
  routing?: (item: Item) => string | undefined;
  /** The size of one request. A larger document goes alone. Default: 5 MiB. */
  bulkBytesMax?: number;
  /** Makes all that was written searchable before the pipeline ends. Default: false. */
  refresh?: boolean;
}

interface SinkState {
  signal: AbortSignal;
  idPrefix: string;
  received: number;
  operations: Operation[];
  bytes: number;
}

/** Writes a document for each item, in bulk. A retried task writes to the same ids, so it adds no duplicate. */
export function toElasticsearch<Item>(options: ToElasticsearchOptions<Item>): Sink<Item> {
  refuseUnknownOptions(options, OPTIONS, CALLER);
  const { index, action = 'index', bulkBytesMax = 5 * 2 ** 20, refresh } = options;
  const server = new Server(options, CALLER);
  const path = indexPath(index, CALLER);
  checkInteger(bulkBytesMax, `The bulkBytesMax of ${CALLER}`, 1, 100 * 2 ** 20);
  for (const name of ['id', 'document', 'routing'] as const)
    if (options[name] !== undefined && typeof options[name] !== 'function')
      throw new DreyError('INVALID_ARGUMENT', `The ${name} of ${CALLER} must be a function of the item.`);
  if (action !== 'index' && !options.id)
    throw new DreyError('INVALID_ARGUMENT', `${CALLER} needs an id function for any action but "index".`);

  async function send(writing: SinkState): Promise<void> {
    writing.bytes = 0;
    await sendBulk(server, writing.operations.splice(0), writing.signal);
  }

  return defineSink<Item, SinkState, boolean>({
    create({ algorithmId, id, signal }) {
      const idPrefix = createHash('sha256').update(`${algorithmId}\n${id}`).digest('base64url').slice(0, 20);
      return { signal, idPrefix, received: 0, operations: [], bytes: 0 };
    },
    async receive(writing, item) {
      const operation = operationOf(item, `${writing.idPrefix}-${writing.received++}`, options);
      const bytes = Buffer.byteLength(operation.lines);
      if (writing.bytes + bytes > bulkBytesMax) await send(writing);
      writing.operations.push(operation);
      writing.bytes += bytes;
    },
    async complete(writing) {
      await send(writing);
      return writing.received > 0;
    },
    async commit(wrote, { signal }) {
      if (!refresh || !wrote.includes(true)) return;
      const doing = `Refreshing ${JSON.stringify(index)}`;
      const reply = await server.send('POST', `${path}/_refresh`, undefined, signal);
      refusePartial(server, server.accept(reply, doing), doing);
    },
  });
}

function operationOf<Item>(item: Item, defaultId: string, options: ToElasticsearchOptions<Item>): Operation {
  const { index, action: chosen = 'index' } = options;
  const id = options.id ? checkId(options.id(item)) : defaultId;
  const refusal = (cause: string): FatalError => new FatalError(`Cannot write ${placeOf({ index, id })}: ${cause}.`);
  const action = typeof chosen === 'function' ? chosen(item) : chosen;
  if (!ACTIONS.includes(action)) throw refusal(`its action must be one of ${ACTIONS.join(', ')}`);
  const target = { _index: index, _id: id, routing: options.routing?.(item) };
  const head = `${JSON.stringify({ [action === 'upsert' ? 'update' : action]: target })}\n`;
  if (action === 'delete') return { index, id, lines: head };

  const doc: unknown = options.document ? options.document(item) : item;
  if (!isRecord(doc)) throw refusal('it is not an object with fields. Make one in the document option');
  try {
    const body = action === 'index' ? (doc as object) : { doc, doc_as_upsert: action === 'upsert' };
    return { index, id, lines: `${head}${jsonOf(body)}\n` };
  } catch (error) {
    throw refusal(messageOf(error));
  }
}

/** The server would make up an id for a missing one, and refuse a whole request for a long one. */
function checkId(given: unknown): string {
  const id = typeof given === 'string' || typeof given === 'bigint' || Number.isFinite(given) ? String(given) : '';
  if (id !== '' && Buffer.byteLength(id) <= ID_BYTES_MAX) return id;
  const shown = id === '' ? `this value of type ${typeof given}` : `${JSON.stringify(id.slice(0, 40))}…`;
  throw new FatalError(`The id of ${CALLER} must give a number, or text of 1 to ${ID_BYTES_MAX} bytes, not ${shown}.`);
}

export interface Operation {
  index: string;
  id: string;
  /** Its part of a bulk body, with the last line end. */
  lines: string;
}

interface BulkReply {
  items?: Record<string, { status: number; error?: Fault }>[];
}

function placeOf({ index, id }: Pick<Operation, 'index' | 'id'>): string {
  return `document ${JSON.stringify(id)} of ${JSON.stringify(index)}`;
}

/** Returns once the server has taken every operation. */
async function sendBulk(server: Server, operations: Operation[], signal: AbortSignal): Promise<void> {
  let pause = backOff(signal);
  for (let pending = operations; pending.length > 0;) {
    const doing = `Writing to ${JSON.stringify(pending[0]!.index)}`;
    const reply = await server.send('POST', '/_bulk', pending.map(({ lines }) => lines).join(''), signal);
    const { items } = server.accept<BulkReply>(reply, doing);
    if (items?.length !== pending.length)
      throw new FatalError(`${doing} failed: the answer does not account for each document. Check the url.`);

    const deferred = new Set<string>();
    let refusal = '';
    pending = pending.filter((operation, i) => {
      // Whatever followed a deferred operation on the same document goes again too, to keep their order.
      if (deferred.size > 0 && deferred.has(placeOf(operation))) return true;
      // Deleting a missing document is a 404 with no error.
      const { status, error } = Object.values(items[i]!)[0]!;
      if (!error) return false;
      const message = `Writing ${placeOf(operation)} failed with ${status} (${server.explain(error)}).`;
      // A conflict is another task's update of the same document.
      if (!isBusy(status) && status !== 409 && status < 500) throw new FatalError(message);
      refusal = message;
      deferred.add(placeOf(operation));
      return true;
    });
    // A server that takes some documents is slow, and not down.
    if (pending.length < items.length) pause = backOff(signal);
    if (refusal && !(await pause())) throw new DreyError('OVERLOADED', `${refusal} Lower the pipeline's concurrency.`);
  }
}
