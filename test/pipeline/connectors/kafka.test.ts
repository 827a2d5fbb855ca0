import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { AlgorithmManager } from 'drey';
import { fromKafka, toKafka, type FromKafkaOptions, type KafkaMessage, type ToKafkaOptions } from 'drey/kafka';
import { counting, definePipeline, fromItems, toFiles, toLog } from 'drey/pipeline';
import { runAlgorithm } from 'drey/testing';
import { unzipSync } from 'fflate';
import kafkajs, { type Admin, type Kafka, type Message, type Producer } from 'kafkajs';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { writeArtifact } from '../../../src/hosts/serverless/artifact.ts';
import { runBlocksNeeding } from '../../docs/blocks.ts';
import { copy } from '../../fixtures/apps/kafka-tasks.ts';
import { folderWith } from '../../support/folder.ts';
import { describeWith, run } from '../../support/java-server.ts';
import { memberAddress, uniqueName } from '../../support/member.ts';
import { ROOT } from '../../tasks/types/tsc.ts';
import { freeAddresses, obtainKafka, SASL, startKafka } from './kafka-broker.ts';

async function solve(build: () => object): Promise<any> {
  const { status, result, errorTasks } = await runAlgorithm(definePipeline({ name: 'test', retries: 0, build })());
  if (status !== 'COMPLETED') throw new Error(errorTasks[0]?.message);
  return result;
}
const failureOf = (build: () => object) => solve(build).then(() => 'no failure', String);
const numbered = (count: number, from = 0) =>
  Array.from({ length: count }, (_, i) => ({ key: `clé-${from + i}`, value: String(from + i) }));

it('refuses at build what cannot follow', async () => {
  const source = () => fromKafka({ brokers: ['127.0.0.1:1'], topic: 'any', follow: true });
  expect(await failureOf(() => source().aggregate(counting()).writeTo(toLog()))).toMatch(/needs the end of its input/);
  expect(await failureOf(source)).toMatch(/has no sink/);
  expect(await failureOf(() => source().writeTo(toFiles(folderWith())))).toMatch(/publishes only at the end/);
});

await describeWith('on Kafka', obtainKafka, (classPath) => {
  let brokers: string[], guarded: string, closed: string;
  let kafka: Kafka, admin: Admin, producer: Producer;
  let stop: (() => Promise<void>) | undefined;
  const createPartitioner = kafkajs.Partitioners.DefaultPartitioner;

  beforeAll(async () => {
    const addresses = await freeAddresses(4);
    stop = await startKafka(classPath, addresses);
    [brokers, guarded, closed] = [[addresses[0]!], addresses[1]!, addresses[3]!];
    kafka = new kafkajs.Kafka({ brokers, logLevel: kafkajs.logLevel.NOTHING, retry: { retries: 10 } });
    [admin, producer] = [kafka.admin(), kafka.producer({ createPartitioner })];
    await Promise.all([admin.connect(), producer.connect()]);
  });
  afterAll(async () => {
    await Promise.all([admin?.disconnect(), producer?.disconnect()]);
    await stop?.();
  });

  async function topicWith(numPartitions: number, messages: Message[] = [], topic = uniqueName('topic')) {
    await admin.createTopics({ topics: [{ topic, numPartitions }], waitForLeaders: false });
    await expect.poll(() => admin.fetchTopicOffsets(topic)).toHaveLength(numPartitions);
    for (let i = 0; i < messages.length; i += 5000)
      await producer.send({ topic, messages: messages.slice(i, i + 5000) });
    return topic;
  }

  /** What kafkajs reads as committed, up to a last record that this puts in each partition. */
  async function witness(topic: string) {
    const partitions = await admin.fetchTopicOffsets(topic);
    await producer.send({ topic, messages: partitions.map(({ partition }) => ({ partition, value: 'END' })) });
    const consumer = kafka.consumer({ groupId: uniqueName('witness'), maxWaitTimeInMs: 100 });
    const seen: { partition: number; key: string; value: string; bytes: Buffer | null }[] = [];
    let ends = 0;
    await consumer.subscribe({ topic, fromBeginning: true });
    await consumer.run({
      async eachBatch({ batch: { partition, messages } }) {
        for (const { key, value } of messages)
          if (String(value) === 'END') ends++;
          else seen.push({ partition, key: String(key), value: String(value), bytes: value });
      },
    });
    await expect
      .poll(() => ends)
      .toBe(partitions.length)
      .finally(() => consumer.disconnect());
    return seen;
  }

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
    const values = (await witness(topic)).map(({ value }) => Number(value)).sort((a, b) => a - b);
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
      await producer.send({ topic: source, messages: numbered(100, count) });
      const copied = async () => new Set(await valuesOf(target)).size;
      await expect.poll(copied, { interval: 500, timeout: 90_000 }).toBe(count + 100);
    }
    expect((await algorithm.terminate()).status).toBe('TERMINATED');
    await expectEachOnce(target, 300, folder);
  });

  it('drops both of two aborted transactions, and stops before an open one', async () => {
    const topic = await topicWith(1);
    const sender = kafka.producer({
      createPartitioner,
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
    expect(await valuesOf(topic)).toEqual(['A', 'B', 'C']);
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
    expect((await witness(topic)).map(({ value }) => value)).toEqual(['retry']);
  });

  it("places keys as Java's client does, and splits what is too large for one batch", async () => {
    const messages = numbered(300).map(({ key }) => ({ key, value: 'v'.repeat(30_000) }));
    const [ours, theirs] = [await topicWith(5), await topicWith(5, numbered(300))];
    await solve(write(ours, messages));
    const placesIn = (topic: string) => solve(() => read(topic)().map(({ key, partition }) => `${key} ${partition}`));
    expect(await placesIn(theirs)).toHaveLength(300);
    expect(await placesIn(ours)).toEqual(await placesIn(theirs));
  });

  it("starts at the latest, at given offsets or at a group's", async () => {
    const topic = await topicWith(1, numbered(5));
    await admin.setOffsets({ groupId: topic, topic, partitions: [{ partition: 0, offset: '4' }] });
    expect(await valuesOf(topic, { from: 'latest' })).toEqual([]);
    expect(await valuesOf(topic, { from: { offsets: { 0: 3 } } })).toEqual(['3', '4']);
    expect(await valuesOf(topic, { from: { group: topic } })).toEqual(['4']);
    expect(await failureOf(read(topic, { from: { offsets: { 0: 9 } } }))).toMatch(/offset 9: .* from 0 to 5/);
  });

  it('writes and reads each format', async () => {
    const avro = { type: 'record', name: 'Row', fields: [{ name: 'n', type: ['null', 'long'] }] };
    const server = createServer(({ url, headers }, response) => {
      if (headers.authorization !== `Basic ${btoa('me:right-secret')}`) response.writeHead(401).end();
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

  it('names the cause and the place of each failure, and no secret', async () => {
    const topic = await topicWith(1, [{ value: '1' }, { value: '{' }]);
    expect(await valuesOf(topic, { brokers: [guarded], sasl: SASL })).toEqual(['1', '{']);
    const wrong = { brokers: [guarded], sasl: { ...SASL, password: 'wrong-secret' } };
    const items = [{ value: 'x' }];
    const cases: [() => object, RegExp][] = [
      [read(topic, { brokers: [closed], sasl: SASL }), /Kafka at 127.*ECONNREFUSED/],
      [write(topic, items, { brokers: [closed] }), /Kafka at 127.*ECONNREFUSED/],
      [read(topic, wrong), /authentication.*Check the sasl option/i],
      [write(topic, items, wrong), /authentication.*Check the sasl option/i],
      [read('absent'), /"absent": the topic does not exist/],
      [write('absent', items), /"absent": the topic does not exist/],
      [read(topic, { value: 'json' }), /value at topic .*, partition 0, offset 1 does not decode/],
      [write(topic, [{ value: 1 }]), /does not encode: it is of type number/],
      [write(topic, [{ value: 'x'.repeat(2 ** 21) }]), /larger than the max/],
      [read(topic, { brokers: ['me:secret@127.0.0.1:1'] }), /each as host:port/],
    ];
    for (const [build, expected] of cases) {
      const failure = await failureOf(build);
      expect.soft(failure).toMatch(expected);
      expect.soft(failure).not.toContain('secret');
    }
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
