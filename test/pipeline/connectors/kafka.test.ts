import { hash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { AlgorithmManager } from 'drey';
import { fromKafka, toKafka, type FromKafkaOptions, type KafkaMessage, type ToKafkaOptions } from 'drey/kafka';
import { counting, definePipeline, defineSink, fromItems, toFiles, toLog } from 'drey/pipeline';
import { runAlgorithm } from 'drey/testing';
import { unzipSync } from 'fflate';
import kafkajs from 'kafkajs';
import { afterAll, afterEach, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { writeArtifact } from '../../../src/hosts/serverless/artifact.ts';
import { PATIENCE } from '../../../src/pipeline/patience.ts';
import { fetchFrom } from '../../../src/pipeline/kafka/fetch.ts';
import { rangeAfter } from '../../../src/pipeline/kafka/ranges.ts';
import { withSession } from '../../../src/pipeline/kafka/session.ts';
import { readPage, runBlocksNeeding } from '../../docs/blocks.ts';
import { copy } from '../../fixtures/apps/kafka-tasks.ts';
import { folderWith } from '../../support/folder.ts';
import { describeWith, run } from '../../support/java-server.ts';
import { memberAddress, uniqueName } from '../../support/member.ts';
import { ROOT } from '../../tasks/types/tsc.ts';
import { beImpatient, patienceSuite } from '../patience-suite.ts';
import { obtainKafka, SASL, startKafka, type Cluster, type JavaRecord } from './kafka-cluster.ts';

async function solve(build: () => object): Promise<any> {
  const { status, result, errorTasks } = await runAlgorithm(definePipeline({ name: 'test', retries: 0, build })());
  if (status !== 'COMPLETED') throw new Error(errorTasks[0]?.message);
  return result;
}
const failureOf = (build: () => object) => solve(build).then(() => 'no failure', String);
const numbered = (count: number, from = 0) =>
  Array.from({ length: count }, (_, i) => ({ key: `clé-${from + i}`, value: String(from + i) }));
const DAY_MS = 86_400_000;

const setPatience = (name: keyof typeof PATIENCE, ms: number) => vi.spyOn(PATIENCE, name, 'get').mockReturnValue(ms);
afterEach(() => void vi.restoreAllMocks());

it('refuses at build what cannot follow', async () => {
  const source = () => fromKafka({ brokers: ['127.0.0.1:1'], topic: 'any', follow: true });
  expect(await failureOf(() => source().aggregate(counting()).writeTo(toLog()))).toMatch(/needs the end of its input/);
  expect(await failureOf(source)).toMatch(/has no sink/);
  expect(await failureOf(() => source().writeTo(toFiles(folderWith())))).toMatch(/publishes only at the end/);
});

await describeWith('on Kafka', obtainKafka, (obtained) => {
  let cluster: Cluster, java: Cluster['java'], brokers: string[];

  beforeAll(async () => {
    cluster = await startKafka(obtained);
    ({ java, brokers } = cluster);
  });
  afterAll(() => cluster?.stop());

  /** `layout` is each partition's replicas, or a number of partitions that the brokers take turns to hold. */
  async function topicWith(layout: number | number[][], records: JavaRecord[] = [], topic = uniqueName('topic')) {
    const replicas = typeof layout === 'number' ? Array.from({ length: layout }, (_, i) => [1 + (i % 2)]) : layout;
    await java('create', { topic, replicas });
    if (records.length > 0) await java('produce', { topic, records });
    return topic;
  }

  async function proxied() {
    const proxy = await cluster.proxy();
    onTestFinished(() => proxy.close());
    return { proxy, address: `127.0.0.1:${proxy.port}` };
  }

  /** The values that Java's client reads as committed. */
  const witness = async (topic: string) => (await java('consume', { topic })).map(({ value }) => value);

  const read =
    (topic: string, options: Partial<FromKafkaOptions> = {}) =>
    () =>
      fromKafka({ brokers, topic, ...options });
  const valuesOf = (topic: string, options?: Partial<FromKafkaOptions>) =>
    solve(() => read(topic, options)().map(({ value }) => value));
  const write =
    (topic: string, items: KafkaMessage[], options: Partial<ToKafkaOptions> = {}) =>
    () =>
      fromItems(items)
        .setLocalParallelism(1)
        .writeTo(toKafka({ brokers, topic, ...options }));

  async function startCopy(source: string, target: string, follow: boolean) {
    const app = join(ROOT, 'test/fixtures/apps/kafka-tasks.ts');
    const manager = await AlgorithmManager.create({
      app,
      hazelcast: memberAddress(),
      workers: 2,
      topic: { name: uniqueName('kafka') },
      // Far fewer than a chain's tasks, which the runaway guard must not count.
      ...(follow && { limits: { maxTasks: 2, maxDepth: 2 } }),
    });
    onTestFinished(() => manager.close());
    const folder = folderWith();
    return { folder, algorithm: await manager.solveAlgorithm(copy({ brokers, source, target, folder, follow })) };
  }

  async function expectEachOnce(topic: string, count: number, folder: string) {
    expect(readdirSync(folder).sort()).toEqual(['after-commit', 'before-commit']);
    const values = (await witness(topic)).map(Number).sort((a, b) => a - b);
    expect(values.length).toBe(count);
    expect(values.findIndex((value, i) => value !== i)).toBe(-1);
  }

  it("copies 100,000 records exactly once, with workers killed before and after Kafka's commit", async () => {
    const target = await topicWith(3);
    const { algorithm, folder } = await startCopy(await topicWith(4, numbered(100_000)), target, false);
    expect(await algorithm.result()).toEqual({ written: 100_000 });
    await expectEachOnce(target, 100_000, folder);
  });

  it('follows a topic exactly once through the same kills, until terminated', async () => {
    const [source, target] = [await topicWith(2, numbered(100)), await topicWith(1)];
    const { algorithm, folder } = await startCopy(source, target, true);
    for (const count of [100, 200]) {
      await java('produce', { topic: source, records: numbered(100, count) });
      const copied = async () => new Set(await valuesOf(target)).size;
      await expect.poll(copied, { interval: 500, timeout: 90_000 }).toBe(count + 100);
    }
    expect((await algorithm.terminate()).status).toBe('TERMINATED');
    await expectEachOnce(target, 300, folder);
  });

  it('drops both of two aborted transactions, and stops before an open one', async () => {
    const topic = await topicWith(1);
    const kafka = new kafkajs.Kafka({ brokers, logLevel: kafkajs.logLevel.NOTHING, retry: { retries: 10 } });
    const sender = kafka.producer({
      createPartitioner: kafkajs.Partitioners.DefaultPartitioner,
      transactionalId: topic,
      idempotent: true,
      maxInFlightRequests: 1,
    });
    await sender.connect();
    onTestFinished(() => sender.disconnect());
    for (const value of 'AXBYCZ') {
      const transaction = await sender.transaction();
      await transaction.send({ topic, messages: [{ value }] });
      if (value !== 'Z') await ('XY'.includes(value) ? transaction.abort() : transaction.commit());
    }
    // A commit is answered before its marker is written.
    await expect.poll(() => valuesOf(topic)).toEqual(['A', 'B', 'C']);
  });

  it('fences an attempt that is still running when its retry starts', async () => {
    const topic = await topicWith(1);
    const sink = toKafka({ brokers, topic, exactlyOnce: true });
    const attempt = async (value: string) => {
      const state = await sink.create!({} as never, { index: 0, count: 1, id: topic, link: 0 });
      onTestFinished(() => sink.destroy!(state) as Promise<void>);
      sink.receive(state, { value });
      await sink.flush!(state);
      return state;
    };
    const [zombie, retry] = [await attempt('zombie'), await attempt('retry')];
    await expect(sink.complete!(zombie)).rejects.toThrow(/newer producer|old epoch/);
    await sink.complete!(retry);
    expect(await witness(topic)).toEqual(['retry']);
  });

  it("places keys as Java's client does, and splits what is too large for one batch", async () => {
    const messages = numbered(300).map(({ key }) => ({ key, value: 'v'.repeat(30_000) }));
    const [ours, theirs] = [await topicWith(5), await topicWith(5, numbered(300))];
    await solve(write(ours, messages));
    const placesIn = (topic: string) => solve(() => read(topic)().map(({ key, partition }) => `${key} ${partition}`));
    expect(await placesIn(theirs)).toHaveLength(300);
    expect(await placesIn(ours)).toEqual(await placesIn(theirs));
  });

  it.each([false, true])('halves batches until a topic takes them, with exactlyOnce %s', async (exactlyOnce) => {
    const topic = uniqueName('topic');
    await java('create', { topic, replicas: [[1], [1], [2]], bytesMax: 100_000 });
    const messages = numbered(70).map(({ key, value }) => ({ key, value: value.padEnd(20_000) }));
    await solve(write(topic, messages, { exactlyOnce }));
    expect((await witness(topic)).map(Number).sort((a, b) => a - b)).toEqual([...messages.keys()]);
    const places: number[][] = await solve(() =>
      read(topic)().map(({ partition, value }) => [partition, Number(value)]),
    );
    expect(places).toEqual(places.toSorted((a, b) => a[0]! - b[0]! || a[1]! - b[1]!));
  });

  it('names a refused record by its partition, size and timestamp', async () => {
    const topic = await topicWith(1);
    for (const [value, timestampMs, cause] of [
      ['secret'.repeat(200_000), 1234, 'larger than the max'],
      ['secret', Date.now() + DAY_MS, 'out of acceptable range'],
    ] as const) {
      const failure = await failureOf(write(topic, [{ value: 'a' }, { value, timestampMs }, { value: 'b' }]));
      expect(failure).toContain(
        `partition 0 refused a record of ${value.length} bytes with the timestampMs ${timestampMs}`,
      );
      expect(failure).toContain(cause);
      expect(failure).not.toContain('secret');
    }
  });

  describe('when a topic is created again', () => {
    async function replace(topic: string) {
      await java('create', { topic, replicas: [[1]], replaces: true });
      await java('produce', { topic, records: numbered(5, 100) });
    }

    it.each([
      ['before a bounded task reads', 'create', false],
      ['while a task of a chain runs', 'complete', true],
    ])('fails, if that is %s', async (_, step, follow) => {
      const topic = await topicWith(1, numbered(2));
      const sink = defineSink({
        [step]: () => replace(topic),
        receive(_state, { value }: { value: string }) {
          if (Number(value) >= 100) throw new Error('read the new topic');
        },
      });
      expect(await failureOf(() => read(topic, { follow })().writeTo(sink))).toMatch(/deleted and created again/);
    });

    it('takes up the id after a split that has none, and sees it change between two fetches', async () => {
      const topic = await topicWith(1, numbered(2));
      await withSession({ brokers, topic }, {} as never, async (session) => {
        const stored = { partition: 0, start: 0, end: 1, isFromEarliest: true };
        const fetchOf = (range: typeof stored) => session.call((to) => fetchFrom(session, to, range, range.start, 0));
        expect((await fetchOf(stored)).records).toHaveLength(2);
        const next = await rangeAfter(session, stored);
        await replace(topic);
        await expect(fetchOf(next)).rejects.toThrow(/deleted and created again/);
      });
    });
  });

  it("starts at the latest, at given offsets or at a group's", async () => {
    const topic = await topicWith(1, numbered(5));
    await java('commit', { topic, group: topic, offset: 4 });
    expect(await valuesOf(topic, { from: 'latest' })).toEqual([]);
    expect(await valuesOf(topic, { from: { offsets: { 0: 3 } } })).toEqual(['3', '4']);
    expect(await valuesOf(topic, { from: { group: topic } })).toEqual(['4']);
    expect(await failureOf(read(topic, { from: { offsets: { 0: 9 } } }))).toMatch(/offset 9: .* from 0 to 5/);
  });

  it('writes and reads each format', async () => {
    const avro = { type: 'record', name: 'Row', fields: [{ name: 'n', type: ['null', 'long'] }] };
    const faults = [
      (response: ServerResponse) => response.writeHead(503).end(),
      (response: ServerResponse) => response.writeHead(200).write('{', () => response.destroy()),
    ];
    const server = createServer(({ url, headers }, response) => {
      if (faults.length > 0) faults.pop()!(response);
      else if (headers.authorization !== `Basic ${btoa('me:right-secret')}`) response.writeHead(401).end();
      else if (url !== '/schemas/ids/7' && !url!.endsWith('-value/versions/latest')) response.writeHead(404).end();
      else response.end(JSON.stringify({ id: 7, schema: JSON.stringify(avro) }));
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => server.close().closeAllConnections());
    const registry = `http://me:right-secret@127.0.0.1:${(server.address() as AddressInfo).port}`;
    let topic = '';
    for (const [format, value, hex] of [
      ['string', '', ''],
      ['bytes', Uint8Array.of(255, 0), 'ff00'],
      ['json', [1], '5b315d'],
      [{ avro }, { n: 2n ** 62n }, '0280808080808080808001'],
      [{ registry }, { n: 3 }, '00000000070206'],
    ] as const) {
      topic = await topicWith(1);
      const item = { key: 'k', value, headers: { trace: Uint8Array.of(1) }, timestampMs: Date.now() - 5 };
      await solve(write(topic, [item, { value: null }], { value: format }));
      const [first, tombstone] = await solve(read(topic, { value: format }));
      expect(first).toEqual({ ...item, partition: 0, offset: 0 });
      expect(tombstone).toMatchObject({ key: null, value: null });
      expect(Buffer.from((await valuesOf(topic, { value: 'bytes' }))[0]).toString('hex')).toBe(hex);
    }
    const refusal = await failureOf(read(topic, { value: { registry: registry.replace('right', 'wrong') } }));
    expect(refusal).toMatch(/partition 0, offset 0 .* answered 401/);
    expect(refusal).not.toContain('secret');
  });

  it('takes the Avro schemas that Java does, and writes a number to a union of int and long', async () => {
    const fields = [
      { name: 'n', type: ['int', 'long'] },
      { name: 'note', type: 'string', default: null },
    ];
    const value = { avro: { type: 'record', name: 'Row', namespace: 'my-shop.orders', fields } };
    const rows = [5, 2 ** 40].map((n) => ({ n, note: 'a' }));
    const topic = await topicWith(1);
    await solve(
      write(
        topic,
        rows.map((row) => ({ value: row })),
        { value },
      ),
    );
    expect(await valuesOf(topic, { value })).toEqual(rows);
    expect((await witness(topic))[0]).toBe('\x00\x0a\x02a');
  });

  describe("with Java's client", () => {
    // One batch that spans many of each codec's blocks: some packed tightly, and some not at all.
    const bulk = [
      ...numbered(2000),
      { key: 'flat', value: 'a'.repeat(300_000) },
      { key: 'noise', value: randomBytes(100_000).toString('base64') },
    ];
    const digestOf = (values: unknown[]) => hash('sha1', JSON.stringify(values));
    const expected = digestOf(bulk.map(({ value }) => value));

    it.each(['none', 'gzip', 'snappy', 'lz4', 'zstd'])('reads what it writes with the codec %s', async (codec) => {
      const topic = await topicWith(1);
      await java('produce', { topic, codec, records: bulk });
      expect(digestOf(await valuesOf(topic))).toBe(expected);
    });

    it.each(['gzip', 'snappy', 'lz4'] as const)('writes %s for it to read', async (compression) => {
      const topic = await topicWith(1);
      await solve(write(topic, bulk, { compression }));
      expect(digestOf(await witness(topic))).toBe(expected);
    });

    it('agrees on timestamps that are years apart in one batch', async () => {
      const middle = Date.now() - 400 * DAY_MS;
      const deltas = [0, 63, 64, -64, -65, 2 ** 31 - 1, 2 ** 31, -(2 ** 31) - 1, 2 ** 32, -middle];
      const times = [...deltas, ...[30, -30, 366, -366].map((days) => days * DAY_MS)].map((ms) => middle + ms);
      const records = times.map((timestampMs) => ({ value: 'v', timestampMs }));
      const [ours, theirs] = [await topicWith(1), await topicWith(1, records)];
      await solve(write(ours, records));
      expect(await java('consume', { topic: ours })).toMatchObject(records);
      expect(await solve(read(theirs))).toMatchObject(records);
    });

    it("agrees on timestamps that are the broker's", async () => {
      const topic = uniqueName('topic');
      await java('create', { topic, replicas: [[1]], timestampType: 'LogAppendTime' });
      await solve(
        write(
          topic,
          [1, 2].map((timestampMs) => ({ value: 'v', timestampMs })),
        ),
      );
      const timesOf = (records: JavaRecord[]) => records.map(({ timestampMs }) => timestampMs);
      expect(timesOf(await solve(read(topic)))).toEqual(timesOf(await java('consume', { topic })));
    });

    it('keeps repeated headers in their order, if asked', async () => {
      const headerList: JavaRecord['headerList'] = [
        ['via', 'a'],
        ['1', null],
        ['via', 'b'],
        ['via', ''],
      ];
      const [source, target] = [await topicWith(1, [{ value: 'v', headerList }]), await topicWith(1)];
      await solve(() => read(source, { headerList: true })().writeTo(toKafka({ brokers, topic: target })));
      expect(await java('consume', { topic: target })).toMatchObject([{ headerList }]);
      const [record] = await solve(read(source));
      expect(record.headers).toEqual({ via: new Uint8Array(), 1: null });
      expect(record).not.toHaveProperty('headerList');
    });
  });

  describe('behind a guard', () => {
    it("sends each broker's own name over TLS, and none for an address", async () => {
      const [named, bare] = [await topicWith([[1]]), await topicWith([[2]], numbered(1))];
      const options = { brokers: [cluster.secure[1]!], tls: cluster.tls };
      expect(await valuesOf(bare, options)).toEqual(['0']);
      expect(await java('serverNames', {})).toEqual(['none']);
      await solve(write(named, numbered(1), options));
      expect(await java('serverNames', {})).toEqual(['localhost', 'none']);
      expect(await valuesOf(bare, { ...options, tls: { ...cluster.tls, servername: 'localhost' } })).toEqual(['0']);
      expect(await java('serverNames', {})).toEqual(['localhost']);
    });

    it('does not wait on a certificate that either side refuses', async () => {
      setPatience('outageMs', Infinity);
      for (const tls of [true, { ca: cluster.tls.ca }])
        expect(await failureOf(read('any', { brokers: cluster.secure, tls }))).toMatch(/certificate.*Check the tls/s);
    });

    it.each(['SCRAM-SHA-256', 'SCRAM-SHA-512'] as const)('logs in with %s', async (mechanism) => {
      const sasl = { ...SASL, mechanism };
      await java('scram', sasl);
      // Brokers learn of changes in order, so the user is in force once two later topics are known.
      const [, topic] = [await topicWith(1), await topicWith(1, numbered(1))];
      expect(await valuesOf(topic, { brokers: cluster.guarded, sasl })).toEqual(['0']);
    });

    it('needs only the ACLs that the manual lists', async () => {
      const [topic, group] = [uniqueName('topic'), uniqueName('group')];
      const users = {
        reader: ['`fromKafka`', '`from: { group }`'],
        writer: ['`toKafka`'],
        copier: ['`toKafka`', '`exactlyOnce`'],
      };
      const rows = readPage('docs/data/kafka.md').matchAll(
        /^\| (.+?) +\| (\w+) +\| (Topic|Group|TransactionalId) +\| (.+?) +\|$/gm,
      );
      for (const [, use, operation, type, which] of rows) {
        const name = /`(.+)`/.exec(which!)?.[1] ?? (type === 'Topic' ? topic : group);
        for (const [user, uses] of Object.entries(users))
          if (uses.includes(use!)) await java('allow', { user, operation: operation!, type: type!, name });
      }
      await topicWith(1);
      await topicWith(2, [], topic);
      const as = (username: string) => ({ brokers: cluster.guarded, sasl: { ...SASL, username } });

      await solve(write(topic, numbered(5), as('writer')));
      await solve(write(topic, numbered(5, 5), { ...as('copier'), exactlyOnce: true }));
      expect(await witness(topic)).toHaveLength(10);
      expect(await valuesOf(topic, { ...as('reader'), from: { group } })).toHaveLength(10);

      setPatience('outageMs', Infinity);
      for (const build of [
        read(topic, as('writer')),
        read(topic, { ...as('reader'), from: { group: 'other' } }),
        write(topic, numbered(1), as('reader')),
        write(topic, numbered(1), { ...as('writer'), exactlyOnce: true }),
      ])
        expect(await failureOf(build)).toMatch(/authorization failed.*Check the user's ACLs/i);
    });
  });

  describe('when retention passes the start of a queued task', () => {
    /** The first task has its range by the time its sink is made, and has read nothing yet. */
    function overtaken(topic: string, offset: number, options: Partial<FromKafkaOptions>, last: string) {
      const seen: string[] = [];
      const sink = defineSink({
        create: (_, { link }) => (link === 0 ? java('trim', { topic, offset }) : undefined),
        receive(_, { value }: { value: string }) {
          seen.push(value);
          if (value === last) throw new Error(`read ${seen.join()}`);
        },
      });
      return failureOf(() => read(topic, options)().writeTo(sink));
    }

    it('goes on from what is left, under "earliest"', async () => {
      expect(await overtaken(await topicWith(1, numbered(5)), 3, {}, '4')).toMatch(/read 3,4$/);
      const long = await topicWith(1, numbered(45_002));
      expect(await overtaken(long, 45_000, { follow: true }, '45001')).toMatch(/read 45000,45001$/);
    });

    it('names the loss, if the start was given', async () => {
      const failure = await overtaken(await topicWith(1, numbered(5)), 3, { from: { offsets: { 0: 1 } } }, '4');
      expect(failure).toMatch(/Offsets 1 to 2 of topic .*, partition 0, were deleted before they were read/);
    });
  });

  describe('through a faulty proxy', () => {
    patienceSuite(
      {
        proxy: () => cluster.proxy(),
        async store(port, value) {
          const [topic, options] = [await topicWith([[2]]), { brokers: [`127.0.0.1:${port}`] }];
          await solve(write(topic, [{ value }], { ...options, exactlyOnce: true }));
          expect(await witness(topic)).toHaveLength(1);
          return async () => (await valuesOf(topic, options)).join();
        },
      },
      (proxy) =>
        it('gets past an address that is silent', async () => {
          const [topic, silent] = [await topicWith(1, numbered(1)), `127.0.0.1:${proxy().port}`];
          void proxy().spoil('stall', { times: Infinity });
          const options = { brokers: [silent, silent, brokers[0]!] };
          expect(await valuesOf(topic, options)).toEqual(['0']);
          expect(await failureOf(read('absent', options))).toMatch(/does not exist/);
        }),
    );
  });

  describe('while brokers come and go', () => {
    it('reads and writes a partition whose only broker is away for a while', async () => {
      setPatience('outageMs', Infinity);
      setPatience('pauseMs', 5);
      const [source, target] = [await topicWith([[2]], numbered(3)), await topicWith([[2]])];
      await java('stop', { broker: 2 });
      // Each try asks broker 1 who leads.
      const tries = { [source]: 0, [target]: 0 };
      const { proxy, address } = await proxied();
      const { rewrite } = proxy;
      proxy.rewrite = (reply) => {
        for (const topic of [source, target]) if (reply.includes(topic)) tries[topic]!++;
        return rewrite(reply);
      };
      const options = { brokers: [address] };
      const both = Promise.all([valuesOf(source, options), solve(write(target, numbered(3), options))]);
      await Promise.race([both, expect.poll(() => Math.min(...Object.values(tries))).toBeGreaterThan(5)]).finally(() =>
        java('start', { broker: 2 }),
      );
      expect((await both)[0]).toEqual(['0', '1', '2']);
      expect(await witness(target)).toEqual(['0', '1', '2']);
    });

    it('follows with no loss and no repeat through a change of leader and a restart of each broker', async () => {
      setPatience('outageMs', Infinity);
      const [source, target] = [await topicWith([[1]]), await topicWith([[1]])];
      // Each strikes an open transaction, between one of its batches and the next.
      const upsets = [
        () => Promise.all([source, target].map((topic) => java('move', { topic, replicas: [2] }))),
        () => Promise.all([source, target].map((topic) => java('move', { topic, replicas: [2, 1] }))),
        () => java('stop', { broker: 2 }),
        () => java('start', { broker: 2 }),
        () => java('stop', { broker: 1 }),
        () => java('start', { broker: 1 }),
      ];
      const count = 10 * upsets.length;
      const sink = toKafka({ brokers, topic: target, exactlyOnce: true });
      let last = -1;
      const upsetting = defineSink<KafkaMessage, unknown, unknown>({
        ...sink,
        async receive(state, item) {
          await sink.receive(state, item);
          last = Number(item.value);
          if (last % 10 !== 5) return;
          await sink.flush!(state);
          await upsets.shift()!();
          if (last + 5 < count) await java('produce', { topic: source, records: numbered(10, last + 5) });
        },
        async complete(state) {
          await sink.complete!(state);
          if (last === count - 1) throw new Error('all is copied');
        },
      });
      await java('produce', { topic: source, records: numbered(10) });
      expect(await failureOf(() => read(source, { follow: true })().writeTo(upsetting))).toMatch(/all is copied/);
      expect(await witness(target)).toEqual(numbered(count).map(({ value }) => value));
    });
  });

  it('follows through any outage at no cost in retries, but not from a wrong address', async () => {
    const [source, target] = [await topicWith(1, numbered(1)), await topicWith(1)];
    const [from, to] = [await proxied(), await proxied()];
    const sink = toKafka({ brokers: [to.address], topic: target, exactlyOnce: true });
    const outages = [from.proxy, to.proxy];
    let last = -1;
    const upsetting = defineSink<KafkaMessage, unknown, unknown>({
      ...sink,
      async create(ctx, part) {
        // The first link gets its time, since a coordinator may have to load.
        if (part.link === 1) beImpatient();
        if (ctx.attempt === 3) for (const { proxy } of [from, to]) proxy.mend();
        if (ctx.attempt === 1 && part.link! > 0) void outages.shift()?.refuse();
        return sink.create!(ctx, part);
      },
      async complete(state) {
        await sink.complete!(state);
        if (last === 2) throw new Error('all is copied');
      },
      async receive(state, item) {
        await sink.receive(state, item);
        if (Number(item.value) <= last) return;
        last = Number(item.value);
        if (last < 2) await java('produce', { topic: source, records: numbered(1, last + 1) });
      },
    });
    const follow = (into: typeof sink) => () => read(source, { brokers: [from.address], follow: true })().writeTo(into);
    expect(await failureOf(follow(upsetting))).toMatch(/all is copied/);
    expect(await witness(target)).toEqual(['0', '1', '2']);

    for (const { proxy, address } of [to, from]) {
      void proxy.refuse();
      expect(await failureOf(follow(sink))).toContain(`Kafka at ${address}`);
    }
  });

  it('names the cause and the place of each failure, and no secret', async () => {
    const topic = await topicWith(1, [{ value: '1' }, { value: '{' }]);
    const guarded = cluster.guarded[0]!;
    const { proxy, address: closed } = await proxied();
    void proxy.refuse();
    beImpatient();
    expect(await valuesOf(topic, { brokers: [guarded], sasl: SASL })).toEqual(['1', '{']);
    const wrong = { brokers: [guarded], sasl: { ...SASL, password: 'wrong-secret' } };
    const items = [{ value: 'x' }];
    const cases: [() => object, RegExp][] = [
      [read(topic, { brokers: [closed], sasl: SASL }), /Kafka at 127.*unavailable \(.+\)\. Check the brokers/],
      [write(topic, items, { brokers: [closed] }), /Kafka at 127.*unavailable \(.+\)\. Check the brokers/],
      [read(topic, wrong), /authentication.*Check the sasl option/i],
      [write(topic, items, wrong), /authentication.*Check the sasl option/i],
      [read('absent'), /"absent": the topic does not exist/],
      [write('absent', items), /"absent": the topic does not exist/],
      [read(topic, { value: 'json' }), /value at topic .*, partition 0, offset 1 does not decode/],
      [write(topic, [{ value: 1 }]), /does not encode: it is of type number/],
      [write(topic, [{ value: 'x'.repeat(2 ** 21) }]), /larger than the max/],
      [write(topic, [{ value: 'x', timestampMs: NaN }]), /has the timestampMs NaN/],
      [write(topic, [{ value: 'x', timestampMs: Date.now() + DAY_MS }]), /timestamp of the message is out of/],
      [read(topic, { brokers: ['127.0.0.1:99999'] }), /Port should be/],
      [read(topic, { brokers: ['me:secret@127.0.0.1:1'] }), /each as host:port/],
    ];
    for (const [build, expected] of cases) {
      const failure = await failureOf(build);
      expect.soft(failure).toMatch(expected);
      expect.soft(failure).not.toContain('secret');
    }
  });

  it('leaves an outage to the retries of the task, and a lasting fault not', async () => {
    beImpatient();
    const { proxy, address } = await proxied();
    void proxy.refuse();
    const attemptsOf = async (build: () => object) =>
      (await runAlgorithm(definePipeline({ name: 'test', retries: 1, build: build as never })())).errorTasks[0]
        ?.attempts;
    expect(await attemptsOf(read('any', { brokers: [address] }))).toBe(2);
    expect(await attemptsOf(read('absent'))).toBe(1);
    expect(await attemptsOf(read('any', { brokers: cluster.secure, tls: true }))).toBe(1);
    expect(await attemptsOf(read('any', { brokers: cluster.guarded, sasl: { ...SASL, password: 'wrong' } }))).toBe(1);
  });

  it('works from a deployed bundle, away from node_modules', async () => {
    const topic = await topicWith(1);
    const service = join(ROOT, '.cache', topic);
    mkdirSync(service, { recursive: true });
    onTestFinished(() => rmSync(service, { recursive: true }));
    writeFileSync(
      join(service, 'main.ts'),
      `import { toKafka } from 'drey/kafka';
      const sink = toKafka(${JSON.stringify({ brokers, topic, compression: 'snappy' })});
      const state = await sink.create({}, { link: 0 });
      sink.receive(state, { value: 'bundled' });
      await sink.flush(state);
      await sink.destroy(state);`,
    );
    await writeArtifact(service, 'main.handler', join(service, 'main.zip'));
    await run(process.execPath, ['main.mjs'], { cwd: folderWith(unzipSync(readFileSync(join(service, 'main.zip')))) });
    expect(await valuesOf(topic)).toEqual(['bundled']);
  });

  it('runs the manual', async () => {
    await topicWith(2, [{ value: '{"kilos":20}' }, { value: '{"kilos":1}' }], 'orders');
    await topicWith(2, [], 'large-orders');
    await runBlocksNeeding('kafka', { replace: { '127.0.0.1:9092': brokers[0]! } });
  });
});
