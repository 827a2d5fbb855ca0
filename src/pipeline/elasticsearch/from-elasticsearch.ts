import { DreyError, FatalError } from '../../core/errors.ts';
import { checkInteger, refuseUnknownOptions } from '../../core/options.ts';
import { defineSource } from '../source.ts';
import type { Stage } from '../stages/stage.ts';
import { CONNECTION_OPTIONS, indexPath, type ElasticsearchConnection } from './connection.ts';
import { Server } from './server.ts';
import { Views, type View } from './view.ts';

const CALLER = 'fromElasticsearch';
const OPTIONS = [...CONNECTION_OPTIONS, 'index', 'query', 'fields', 'pageSize', 'keepAliveMs', 'uniqueField'];
const SLICES = 4;

export interface FromElasticsearchOptions extends ElasticsearchConnection {
  /** An index, an alias or a pattern, or several with commas between. */
  index: string;
  /** In the query DSL, such as `{ term: { fruit: 'fig' } }`. Default: every document. */
  query?: object;
  /** The fields of each document to read. Default: all. */
  fields?: string[];
  /** Documents in one request. Default: 1,000. */
  pageSize?: number;
  /** How long the server keeps the point in time after each request. Default: 600,000. */
  keepAliveMs?: number;
  /** For OpenSearch: a field to page by, which differs in every document of an index. Default: `_id`. */
  uniqueField?: string;
}

export interface ElasticsearchHit<Source = Record<string, unknown>> {
  index: string;
  id: string;
  /** Only where the document was written with one. */
  routing?: string;
  source: Source;
}

interface Slice {
  view: View;
  /** Absent if there is only one, which the server does not take for a slice. */
  slice?: { id: number; max: number };
  count: number;
}

interface SourceState extends Slice {
  signal: AbortSignal;
  read: number;
  after?: unknown[];
}

/** The documents that match a query, as they were at one moment. `setLocalParallelism` sets the slices. Default: 4. */
export function fromElasticsearch<Source = Record<string, unknown>>(
  options: FromElasticsearchOptions,
): Stage<ElasticsearchHit<Source>> {
  refuseUnknownOptions(options, OPTIONS, CALLER);
  const { index, query, fields, pageSize = 1000, keepAliveMs = 600_000, uniqueField = '_id' } = options;
  checkInteger(pageSize, `The pageSize of ${CALLER}`, 1, 10_000);
  checkInteger(keepAliveMs, `The keepAliveMs of ${CALLER}`, 1);
  const doing = `Reading ${JSON.stringify(index)}`;
  const views = new Views(new Server(options, CALLER), indexPath(index, CALLER), keepAliveMs, doing);

  async function slicesOf(view: View, max: number, signal: AbortSignal): Promise<Slice[]> {
    const countOf = async (slice?: Slice['slice']): Promise<number> =>
      (await views.search(view, { query, slice, size: 0, track_total_hits: true }, signal)).hits.total.value;
    const total = await countOf();
    if (max === 1 || total === 0) return total > 0 ? [{ view, count: total }] : [];
    const slices: Slice[] = [];
    for (let id = 0; id < max; id++) slices.push({ view, slice: { id, max }, count: await countOf({ id, max }) });
    const sum = slices.reduce((all, { count }) => all + count, 0);
    if (sum === total) return slices.filter(({ count }) => count > 0);
    throw new DreyError(
      'FAILED',
      `${doing} failed: ${total} documents match, but the slices hold ${sum}. Use a fixed time in the query, not "now".`,
    );
  }

  return defineSource<ElasticsearchHit<Source>, SourceState, Slice>({
    // Once a slice has the view, nothing may close it: any slice can be retried after the others have ended.
    async splits({ signal }, parallelism = SLICES) {
      const view = await views.open(signal);
      let slices: Slice[] = [];
      try {
        view.canExcludeVectors = !view.isOpenSearch && (await views.canExcludeVectors(view, signal));
        slices = await slicesOf(view, parallelism, signal);
        return slices;
      } finally {
        if (slices.length === 0) await views.close(view, signal);
      }
    },
    create: ({ signal }, slice) => ({ ...slice, view: { ...slice.view }, signal, read: 0 }),
    async fillBuffer(reading, buffer) {
      const { view, slice, count, after, signal } = reading;
      // OpenSearch has no _shard_doc, and its _doc repeats across shards, which loses documents between pages.
      const sort = view.isOpenSearch ? ['_index', uniqueField] : ['_shard_doc'];
      const request = { query, slice, sort, search_after: after, size: pageSize, track_total_hits: false };
      const wanted = view.canExcludeVectors ? { includes: fields, exclude_vectors: false } : fields;
      const { hits } = (await views.search(view, { ...request, _source: wanted }, signal)).hits;
      const isLast = hits.length < pageSize;
      reading.read += hits.length;
      reading.after = hits.at(-1)?.sort;
      if (reading.read > count || (isLast && reading.read < count))
        throw new FatalError(
          `${doing} failed: a slice of ${count} documents gave ${reading.read}. Use a fixed time in the query, not "now", and on OpenSearch a uniqueField that never repeats.`,
        );
      for (const { _index, _id, _routing, _source = {} } of hits)
        buffer.add({ index: _index, id: _id, ...(_routing && { routing: _routing }), source: _source as Source });
      if (isLast) buffer.close();
    },
  });
}
