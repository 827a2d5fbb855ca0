// Crawls one site, and reports the status and title of each page that links lead to. A few pages are fetched at once,
// however many workers there are. Each page is also an output, as soon as it is known.
// Serve a site of your own, and run:
//
//   drey run examples/crawler.ts crawl --input '{"url":"http://127.0.0.1:8000/"}'
import { defineTask, RetryAfterError, type Join } from 'drey';
import { parse } from 'node-html-parser';
import * as z from 'zod';

const FETCH_TIMEOUT_MS = 10_000;
const PAUSE_MS = 1000;
const PAUSE_MS_MAX = 600_000;

export interface Page {
  url: string;
  /** 0 if the page could not be fetched. */
  status: number;
  title?: string;
  error?: string;
}

export const crawl = defineTask({
  name: 'crawl',
  input: z.strictObject({ url: z.url({ protocol: /^https?$/ }) }),
  process: ({ url }, ctx): Join<Page[]> => ctx.join(onSite([url], url).map(visit), gather, []),
});

export const visit = defineTask({
  name: 'crawl-visit',
  // A visit mostly waits, so one worker runs several. The cap is what the site sees, over all workers.
  perWorker: 4,
  concurrency: 6,
  // It counts every visit, also one that finds its page claimed and fetches nothing.
  rateLimit: { limit: 100, perMs: 1000 },
  backoff: { initialMs: 250, factor: 4 },
  async process(url: string, ctx): Promise<Page[] | Join<Page[]>> {
    // The claim holds the task's id, which a retry keeps. With a mere flag, a retry would skip its own page.
    const owner = await ctx.getMap<string, string>('owners').putIfAbsent(url, ctx.id);
    if (owner !== null && owner !== ctx.id) return [];

    // A redirect counts as a link, so that it cannot lead off the site or to a page twice.
    const signal = AbortSignal.any([ctx.signal, AbortSignal.timeout(FETCH_TIMEOUT_MS)]);
    const response = await fetch(url, { redirect: 'manual', signal });
    const { status, headers } = response;
    const isPage = response.ok && headers.get('content-type')?.includes('html');
    if (!isPage) await response.body?.cancel();
    // This costs no retry, so a site that never relents holds the crawl until it is terminated.
    if (status === 429) throw new RetryAfterError(pauseMsOf(headers.get('retry-after') ?? ''));
    if (status >= 500) throw new Error(`${url} answered ${status}.`);

    const html = parse(isPage ? await response.text() : '');
    const title = html.querySelector('title')?.text;
    const links = [headers.get('location'), ...html.querySelectorAll('a').map((a) => a.getAttribute('href'))];
    const page: Page = { url, status, ...(title && { title }) };
    ctx.emit(page);
    return ctx.join(onSite(links, url).map(visit), gather, [page]);
  },
  // A page that keeps failing is reported, and the crawl goes on.
  fallback(url, error, ctx): Page[] {
    const page: Page = { url, status: 0, error: error.message };
    ctx.emit(page);
    return [page];
  },
});

export const gather = defineTask({
  name: 'crawl-gather',
  process: (found: Page[][], ctx): Page[] =>
    [...(ctx.context as Page[]), ...found.flat()].sort((a, b) => (a.url < b.url ? -1 : 1)),
});

/** Retry-After holds a number of seconds or a date. */
function pauseMsOf(retryAfter: string): number {
  const ms = /^\d+$/.test(retryAfter) ? Number(retryAfter) * 1000 : Date.parse(retryAfter) - Date.now();
  return ms > 0 ? Math.min(ms, PAUSE_MS_MAX) : PAUSE_MS;
}

/** The links that stay on the site of `base`, each once and with no fragment. */
function onSite(links: (string | null | undefined)[], base: string): string[] {
  const urls = new Set<string>();
  for (const link of links) {
    if (!link || !URL.canParse(link, base)) continue;
    const url = new URL(link, base);
    url.hash = '';
    if (url.origin === new URL(base).origin) urls.add(url.href);
  }
  return [...urls];
}
