import { randomUUID } from 'node:crypto';
import { fromElasticsearch, toElasticsearch, type FromElasticsearchOptions } from 'drey/elasticsearch';
import type { ElasticsearchAction, ToElasticsearchOptions } from 'drey/elasticsearch';
import { definePipeline, fromItems } from 'drey/pipeline';
import { runAlgorithm } from 'drey/testing';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { runBlocksNeeding } from '../../docs/blocks.ts';
import { FaultyProxy } from '../../support/faulty-proxy.ts';
import { describeWith } from '../../support/java-server.ts';
import { beImpatient, patienceSuite } from '../patience-suite.ts';
import { call, proxyTo } from './elasticsearch-proxy.ts';
import { obtain, startNode, type Product } from './elasticsearch-servers.ts';

async function run(build: () => any, failFirstAttempts = false): Promise<any> {
  const pipeline = definePipeline({ name: 'search', retries: 0, build });
  const state = await runAlgorithm(pipeline(undefined), { failFirstAttempts });
  // With no retries allowed, a second attempt would mean that the error was blamed on the grid.
  if (!failFirstAttempts) for (const { attempts } of state.errorTasks) expect(attempts).toBe(1);
  if (state.status !== 'COMPLETED') throw new Error(state.errorTasks[0]?.message);
  return state.result;
}
const numbered = (count: number) => Array.from({ length: count }, (_, n) => ({ n, half: n % 2 }));
const byN = (a: any, b: any) => a.n - b.n;

function suite(product: Product, classPath: string) {
  let node: Awaited<ReturnType<typeof startNode>> | undefined;
  let url: string;
  const create = (index: string) =>
    call(`${url}/${index}`, 'PUT', { settings: { number_of_shards: 3, number_of_replicas: 0 } });
  const read = (options: Partial<FromElasticsearchOptions> = {}) =>
    run(() => fromElasticsearch({ url, index: 'small', ...options }));
  const write = <Item>(index: string, items: Item[], options: Partial<ToElasticsearchOptions<Item>> = {}) =>
    run(() =>
      fromItems(items)
        .setLocalParallelism(1)
        .writeTo(toElasticsearch({ url, index, refresh: true, ...options })),
    );

  /** By scroll, which shares nothing with the connector. */
  async function contentOf(index: string) {
    const content: Record<string, any> = {};
    let { body } = await call(`${url}/${index}/_search?scroll=1m&size=10000&sort=_doc`);
    while (body.hits.hits.length > 0) {
      for (const hit of body.hits.hits) content[hit._id] = hit._source;
      ({ body } = await call(`${url}/_search/scroll`, 'POST', { scroll: '1m', scroll_id: body._scroll_id }));
    }
    return content;
  }
  async function seed(index: string, count: number) {
    await create(index);
    const lines = numbered(count).map((doc) => `{"index":{"_id":"${doc.n}"}}\n${JSON.stringify(doc)}\n`);
    expect((await call(`${url}/${index}/_bulk?refresh=true`, 'POST', lines.join(''))).body.errors).toBe(false);
  }

  beforeAll(async () => {
    node = await startNode(classPath);
    url = node.url;
    await seed('small', 300);
  });
  afterAll(() => node?.stop());

  it('copies 50,000 documents on three shards exactly, with every task retried and no ids given', async () => {
    await Promise.all([seed('large', 50_000), create('copy')]);
    let seen = 0;
    const copy = () =>
      fromElasticsearch({ url, index: 'large' })
        .map(({ source }) => (seen++, source))
        .writeTo(toElasticsearch({ url, index: 'copy', refresh: true }));
    expect(await run(copy, true)).toEqual({ written: 50_000 });
    expect(seen).toBe(100_000);
    expect(Object.values(await contentOf('copy')).sort(byN)).toEqual(numbered(50_000));
  });

  it('reads a query and chosen fields, in one slice or many, and nothing where nothing matches', async () => {
    const query = { term: { n: 7 } };
    const hit = { index: 'small', id: '7', source: { half: 1 } };
    expect(await read({ query, fields: ['half'] })).toEqual([hit]);
    expect(await run(() => fromElasticsearch({ url, index: 'sm*' }).setLocalParallelism(1))).toHaveLength(300);
    expect(await read({ query: { term: { n: -1 } } })).toEqual([]);
  });

  it('reads one moment, though answers are lost and the index changes', async () => {
    await seed('moving', 300);
    let pages = 0;
    const proxy = await proxyTo(url, async ({ body, forward }) => {
      const answer = await forward();
      if (!body.includes('search_after') || ++pages > 2) return answer;
      await call(`${url}/moving/_doc/${300 - pages}`, 'DELETE');
      await call(`${url}/moving/_doc?refresh=true`, 'POST', { n: -1 });
    });
    const hits = await read({ url: proxy.url, index: 'moving', pageSize: 20 });
    expect(pages).toBeGreaterThan(2);
    expect(hits.map((hit: any) => hit.source).sort(byN)).toEqual(numbered(300));
  });

  it.each([
    ['a short page', (page: any) => page.hits.hits.pop(), /a slice of \d+ documents gave \d+/],
    ['a wrong count', (page: any) => page.hits.total && page.hits.total.value++, /301 documents match, but/],
    ['a failed shard', (page: any) => (page._shards.failed = 1), /failed on some shards/],
    ['a search that timed out', (page: any) => (page.timed_out = true), /some shards \(timed out/],
  ])('does not take %s for success', async (_, spoil, message) => {
    const proxy = await proxyTo(url, async ({ forward }) => {
      const answer = await forward();
      if (answer.body.hits) spoil(answer.body);
      return answer;
    });
    await expect(read({ url: proxy.url })).rejects.toThrow(message);
  });

  it.runIf(product === 'opensearch')('pages by a uniqueField, and notices one that repeats', async () => {
    expect(await read({ uniqueField: 'n', pageSize: 20 })).toHaveLength(300);
    await expect(read({ uniqueField: 'half', pageSize: 20 })).rejects.toThrow(/uniqueField that never repeats/);
  });

  it('closes the point in time of a bad query, and explains one that is gone', async () => {
    let pit: unknown;
    const watching = await proxyTo(url, ({ path, body, forward }) => {
      if (path.startsWith('/_search?')) pit = JSON.parse(body).pit;
      return forward();
    });
    await expect(read({ url: watching.url, query: { trem: {} } })).rejects.toThrow(/unknown query \[trem\]/);
    const stale = await proxyTo(url, ({ path, forward }) =>
      forward(path.startsWith('/_search?') ? JSON.stringify({ pit }) : undefined),
    );
    await expect(read({ url: stale.url })).rejects.toThrow(/has expired.*keepAliveMs/);
  });

  it('indexes, updates, upserts and deletes, whatever the text', async () => {
    const odd = 'a/b?"\n{"delete":{}}\né';
    const steps: [ElasticsearchAction, string, object][] = [
      ['index', odd, { text: odd, n: 1 }],
      ['index', 'gone', { n: 2 }],
      ['update', odd, { n: 3 }],
      ['upsert', 'new', { n: 4 }],
      ['delete', 'gone', {}],
      ['delete', 'never there', {}],
    ];
    await write('é%2f', steps, { action: ([action]) => action, id: ([, id]) => id, document: ([, , doc]) => doc });
    expect(await contentOf(encodeURIComponent('é%2f'))).toEqual({ [odd]: { text: odd, n: 3 }, new: { n: 4 } });
  });

  it('keeps long integers and routing, and gives each run its own ids', async () => {
    const source = { long: 2n ** 63n - 1n, text: ':12345678901234567890', ratio: 0.1 + 0.2 };
    for (let i = 0; i < 2; i++) await write('longs', [source], { routing: () => 'r' });
    const hit = { index: 'longs', id: expect.any(String), routing: 'r', source };
    expect(await read({ index: 'longs' })).toEqual([hit, hit]);
  });

  it('names the document that cannot be written', async () => {
    const id = () => 'bad-1';
    await expect(write('small', [{ n: 'seven' }], { id })).rejects.toThrow(/"bad-1" of "small".*mapper_parsing/);
    await expect(write('small', [{}], { id, action: 'update' })).rejects.toThrow(/"bad-1".*document_missing/);
    await expect(write('small', [{ n: NaN }], { id })).rejects.toThrow(/"bad-1".*field "n"/);
    await expect(write('small', ['text'], { id })).rejects.toThrow(/"bad-1".*not an object/);
    await expect(write('small', [{}], { id: (item: any) => item.id })).rejects.toThrow(/of type undefined/);
  });

  it('names a missing index, and keeps its name out of the route', async () => {
    await expect(read({ index: 'absent' })).rejects.toThrow(/no such index \[absent\]/);
    await expect(read({ index: 'small/_doc?x' })).rejects.toThrow(/\[small\/_doc\?x\]/);
  });

  it('backs off from 429 on a request or an item, keeping order and the bound on bytes', async () => {
    const bodies: string[] = [];
    const proxy = await proxyTo(url, async ({ path, body, forward }) => {
      if (path !== '/_bulk' || bodies.push(body) > 2) return forward();
      if (bodies.length === 1) return { status: 429 };
      const answer = await forward(body.split('\n').slice(2).join('\n'));
      answer.body.items.unshift({ index: { status: 429, error: { type: 'rejected', reason: 'full' } } });
      return answer;
    });
    const items = [{ n: 0, old: true }, ...numbered(50).map((doc) => ({ ...doc, text: 'é'.repeat(40) }))];
    await write('busy', items, { url: proxy.url, id: ({ n }) => n, bulkBytesMax: 1000 });
    expect(Object.values(await contentOf('busy'))).toEqual(items.slice(1));
    expect(bodies[2]!.match(/"_id":"\d+"/g)).toEqual(['"_id":"0"', '"_id":"0"']);
    expect(Math.max(...bodies.map((body) => Buffer.byteLength(body)))).toBeLessThanOrEqual(1000);
  });

  it.each([
    [{ username: 'drey', password: 'sésame' }, 'Basic ZHJleTpzw6lzYW1l', { username: 'drey', password: 'hunter2' }],
    [{ apiKey: 'a2V5' }, 'ApiKey a2V5', { apiKey: 'hunter2' }],
  ])('authenticates with %o, and repeats no wrong credential', async (auth, header, wrong) => {
    const proxy = await proxyTo(url, ({ authorization, forward }) =>
      authorization === header ? forward() : { status: 401, body: { error: `${authorization} hunter2` } },
    );
    expect(await read({ url: proxy.url, auth })).toHaveLength(300);
    expect(await write('guarded', [{}], { url: proxy.url, auth })).toEqual({ written: 1 });
    await expect(read({ url: proxy.url, auth: wrong })).rejects.toThrow(/401 \(\w+ \*{3} \*{3}\)\. Check auth/);
  });

  describe('through a faulty proxy', () => {
    beforeAll(() => call(`${url}/faulty`, 'PUT', { mappings: { dynamic: false } }).then(() => {}));
    patienceSuite({
      proxy: () => FaultyProxy.to(Number(new URL(url).port)),
      async store(port, text) {
        const id = randomUUID();
        const via = `http://127.0.0.1:${port}`;
        await write('faulty', [{ text }], { url: via, id: () => id });
        const query = { ids: { values: [id] } };
        return async () =>
          (await run(() => fromElasticsearch({ url: via, index: 'faulty', query }).setLocalParallelism(1)))[0].source
            .text;
      },
    });
  });

  // A mock of Elasticsearch 9.2, which needs a newer Java. Every other read shows that older servers are not asked.
  it.runIf(product === 'elasticsearch')('asks for the vectors that a server would leave out', async () => {
    const proxy = await proxyTo(url, async ({ body, forward }) => {
      const request = JSON.parse(body || '{}');
      const wantsVectors = request._source?.exclude_vectors === false;
      delete request._source?.exclude_vectors;
      const answer = await forward(body && JSON.stringify(request));
      if (!wantsVectors) for (const hit of answer.body.hits?.hits ?? []) delete hit._source.vector;
      return answer;
    });
    const source = { vector: [0.5, 0.25], n: 1 };
    await write('vectors', [source]);
    expect(await read({ url: proxy.url, index: 'vectors' })).toMatchObject([{ source }]);
    const [chosen] = await read({ url: proxy.url, index: 'vectors', fields: ['vector'] });
    expect(chosen.source).toEqual({ vector: source.vector });
  });

  it('runs the manual', () => runBlocksNeeding('elasticsearch', { replace: { 'http://127.0.0.1:9200': url } }));
}

for (const product of ['opensearch', 'elasticsearch'] as const)
  await describeWith(
    product,
    () => obtain(product),
    (classPath) => suite(product, classPath),
  );

it('says that a server is unreachable, or silent', async () => {
  beImpatient();
  onTestFinished(() => void vi.restoreAllMocks());
  const { url, close } = await proxyTo('', () => new Promise(() => {}));
  const silent = () => fromElasticsearch({ url, index: 'a', requestTimeoutMs: 20 });
  await expect(run(silent)).rejects.toThrow(/no answer in 0.02 s.*requestTimeoutMs/);
  close();
  await expect(run(() => fromElasticsearch({ url, index: 'a' }))).rejects.toThrow(/No answer from .*ECONNREFUSED/);
});

it('fails at once on a server that does not speak TLS', async () => {
  const { url } = await proxyTo('', () => ({ status: 200 }));
  const build = () => fromElasticsearch({ url: url.replace('http', 'https'), index: 'a' });
  await expect(run(build)).rejects.toThrow(/cannot be used \(.*wrong version number/);
});

it('follows no redirect', async () => {
  let reached = 0;
  const other = await proxyTo('', () => (reached++, { status: 200 }));
  const { url } = await proxyTo('', () => ({ status: 307, headers: { location: other.url } }));
  const build = () => fromElasticsearch({ url, index: 'a', auth: { apiKey: 'key' } });
  await expect(run(build)).rejects.toThrow(/Redirects are not followed/);
  expect(reached).toBe(0);
});

it.each([
  [{ url: 'http://drey:hunter2@127.0.0.1' }, /Credentials go in auth/],
  [{ auth: { apiKey: 'hunter2\nx' } }, /one word of ASCII/],
  [{ index: '..' }, /name of an index/],
  [{ action: 'delete' }, /needs an id function/],
  [{ id: 'sku' }, /must be a function/],
  [{ idnex: 'a' }, /Did you mean "index"/],
])('refuses %j at once', (options, message) => {
  const make = () => toElasticsearch({ url: 'http://127.0.0.1', index: 'a', ...(options as object) });
  expect(make).toThrow(message);
  expect(make).not.toThrow(/hunter2/);
});
