import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { runAlgorithm } from 'drey/testing';
import { expect, onTestFinished, test } from 'vitest';
import * as app from '../../examples/crawler.ts';
import { drey } from '../support/cli.ts';

const ARTICLES = Array.from({ length: 24 }, (_, n) => `/article/${n}`);
const LATENCY_MS = 50;

async function listen(listener: RequestListener) {
  const server = createServer(listener).listen(0, '127.0.0.1');
  onTestFinished(() => server.close().closeAllConnections());
  await once(server, 'listening');
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/** Pages that link to each other, to a missing page, to a redirect and to another site. */
async function startSite() {
  const seen = { requests: [] as string[], open: 0, mostOpen: 0 };
  const otherSite = await listen((_, response) => {
    seen.requests.push('the other site');
    response.end();
  });
  const origin = await listen(({ url }, response) => {
    seen.requests.push(url!);
    seen.mostOpen = Math.max(seen.mostOpen, ++seen.open);
    setTimeout(() => {
      seen.open--;
      if (url === '/missing') return response.writeHead(404).end();
      if (url === '/moved') return response.writeHead(301, { location: '/article/3' }).end();
      const links = url === '/' ? [...ARTICLES, '/missing', otherSite, 'http://['] : ['/#top', '0', '../moved'];
      const body = `<title>Q&amp;A ${url}</title>${links.map((link) => `<a href="${link}">link</a>`).join('')}`;
      response.writeHead(200, { 'content-type': 'text/html' }).end(body);
    }, LATENCY_MS);
  });
  const pages = [
    ...['/', ...ARTICLES].sort().map((path) => ({ url: origin + path, status: 200, title: `Q&A ${path}` })),
    { url: `${origin}/missing`, status: 404 },
    { url: `${origin}/moved`, status: 301 },
  ];
  return { origin, seen, pages, paths: pages.map(({ url }) => new URL(url).pathname) };
}

test('the crawler fetches each page once, and no more at once than its cap', async () => {
  const { origin, seen, pages, paths } = await startSite();
  const input = JSON.stringify({ url: origin });
  const args = ['run', 'examples/crawler.ts', 'crawl', '--input', input, '--workers', '2', '--json'];
  const { code, stdout, stderr } = await drey(args);
  expect(code, stderr).toBe(0);
  expect(JSON.parse(stdout).result).toEqual(pages);
  expect(seen.requests.sort()).toEqual(paths);
  // More than one for each worker, and fewer than the 8 that two workers could run.
  expect(seen.mostOpen).toBeGreaterThan(2);
  expect(seen.mostOpen).toBeLessThanOrEqual(6);
});

test('the crawler reports each page once when every task runs twice', async () => {
  const { origin, seen, pages, paths } = await startSite();
  const state = await runAlgorithm(app.crawl({ url: origin }), { app, failFirstAttempts: true });
  expect(state).toMatchObject({ status: 'COMPLETED', result: pages });
  expect(seen.requests.sort()).toEqual([...paths, ...paths].sort());
  expect(seen.mostOpen).toBeLessThanOrEqual(6);
});

test('the crawler waits out a 429, and reports a page that keeps failing', async () => {
  const askedAt: number[] = [];
  const origin = await listen(({ url }, response) => {
    if (url === '/broken') return response.writeHead(500).end();
    if (askedAt.push(Date.now()) === 1) return response.writeHead(429, { 'retry-after': '1' }).end();
    return response.writeHead(200, { 'content-type': 'text/html' }).end('<a href="/broken">link</a>');
  });
  const input = JSON.stringify({ url: origin });
  const { stdout } = await drey(['run', 'examples/crawler.ts', 'crawl', '--input', input, '--workers', '1', '--json']);
  expect(JSON.parse(stdout)).toMatchObject({
    tasksRecovered: 1,
    result: [{ status: 200 }, { status: 0, error: expect.stringContaining('answered 500') }],
  });
  expect(askedAt[1]! - askedAt[0]!).toBeGreaterThanOrEqual(1000);
});
