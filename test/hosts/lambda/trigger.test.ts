import { afterEach, describe, expect, it, vi } from 'vitest';
import { DreyError } from '../../../src/core/errors.ts';
import type { StartRequest } from '../../../src/engine/service/service.ts';
import type { SqsRecord } from '../../../src/hosts/lambda/trigger-events.ts';
import { triggerHandler, triggerOn, type TriggerOptions } from '../../../src/hosts/lambda/trigger.ts';
import { defineTask } from '../../../src/tasks/define-task.ts';
import { encodeValue } from '../../../src/tasks/values/codec.ts';

const message = (messageId: string, body = '1', rest = {}) => ({
  eventSource: 'aws:sqs',
  eventSourceARN: 'queue',
  messageId,
  body,
  ...rest,
});
const upload = (object = {}, rest = {}) => ({
  eventSource: 'aws:s3',
  eventName: 'ObjectCreated:Put',
  s3: { bucket: { name: 'photos' }, object: { key: 'a', sequencer: '01', ...object } },
  ...rest,
});
const batch = (...Records: unknown[]) => ({ Records });
const tick = { id: '1', source: 'aws.events', 'detail-type': 'Scheduled Event', time: '12:00', resources: ['rule'] };
const order = { ...tick, source: 'shop', 'detail-type': 'Order' };
const S3_TEST = { Service: 'Amazon S3', Event: 's3:TestEvent' };

/** A trigger on a service that refuses the input "invalid", and is away for "away". */
function trigger(options: Partial<TriggerOptions<never>> = {}) {
  const started = new Map<string, unknown>();
  const log = { debug() {}, info() {}, warn() {}, error: vi.fn<() => void>() };
  async function start({ id, input }: StartRequest) {
    const text = encodeValue(input);
    if (input === 'invalid') throw new DreyError('INVALID_INPUT', 'Not valid');
    if (input === 'away') throw new DreyError('UNAVAILABLE', 'No member answered');
    if (started.has(id!) && encodeValue(started.get(id!)) !== text) throw new DreyError('CONFLICT', 'Another input');
    started.set(id!, input);
    return {} as never;
  }
  const handler = triggerOn(async () => ({ start }), log, { task: 'job', ...options });
  const send = (event: unknown, awsRequestId = 'request') =>
    handler(event, { awsRequestId, getRemainingTimeInMillis: () => 10_000 });
  return { send, log, inputs: () => [...started.values()] };
}
const parsing = () =>
  trigger({ input: async ({ body }: SqsRecord) => (body === 'code' ? () => {} : JSON.parse(body)) });
afterEach(() => void vi.unstubAllEnvs());

describe('triggerHandler', () => {
  it.each([
    ['a message', batch(message('a')), batch(message('a', '1', { receiptHandle: 'b' })), 1],
    ['two messages', batch(message('a')), batch(message('b')), 2],
    ['two queues', batch(message('a')), batch(message('a', '1', { eventSourceARN: 'other' })), 2],
    ['an upload', batch(upload()), batch(upload({}, { eventTime: 'later' })), 1],
    ['two uploads to one key', batch(upload()), batch(upload({ sequencer: '02' })), 2],
    ['two versions', batch(upload()), batch(upload({ versionId: 'v2' })), 2],
    ['a firing', tick, { ...tick, id: '2' }, 1],
    ['two firings', tick, { ...tick, time: '12:01' }, 2],
    ['an event', order, order, 1],
    ['two events of one time', order, { ...order, id: '2' }, 2],
  ])('tells a redelivery from news, for %s', async (_, first, second, count) => {
    const { send, inputs } = trigger();
    await send(first);
    await send(second);
    expect(inputs()).toHaveLength(count);
  });

  it('gives each task its own algorithm, by name or by definition', async () => {
    const idFor = async (task: TriggerOptions['task']) => (await trigger({ task }).send(tick)).algorithms[0];
    expect(await idFor(defineTask({ name: 'job', process: (n: number) => n }))).toBe(await idFor('job'));
    expect(await idFor('other')).not.toBe(await idFor('job'));
  });

  const mixed = batch(...['{', '1', '"invalid"', 'code', '2'].map((body, index) => message(`m${index}`, body)));

  it('reports and logs the bad messages of a batch, and starts the rest', async () => {
    vi.stubEnv('DREY_TRIGGER', '{"reportsFailures":true}');
    const { send, inputs, log } = parsing();
    expect((await send(mixed)).batchItemFailures.map((one) => one.itemIdentifier)).toEqual(['m0', 'm2', 'm3']);
    expect(inputs()).toEqual([1, 2]);
    expect(log.error).toHaveBeenCalledTimes(3);
  });

  it('starts the rest and fails the batch, where Lambda would ignore a report', async () => {
    const { send, inputs } = parsing();
    await expect(send(mixed)).rejects.toThrow('3 of 5 messages');
    expect(inputs()).toEqual([1, 2]);
  });

  it('logs a bad upload, and starts the rest', async () => {
    const { send, inputs, log } = trigger({ input: ({ s3 }: ReturnType<typeof upload>) => s3.object.key });
    await send(batch(upload({ key: 'invalid' }), upload()));
    expect(inputs()).toEqual(['a']);
    expect(log.error.mock.calls).toMatchObject([[expect.any(String), { record: expect.stringContaining('invalid') }]]);
  });

  it('starts every record of a long batch', async () => {
    const { send, inputs } = parsing();
    await send(batch(...Array.from({ length: 30 }, (_, n) => message(`m${n}`, `${n}`))));
    expect(inputs()).toHaveLength(30);
  });

  it('fails while the cluster is away, so that the event comes again', async () => {
    for (const event of [batch(message('a')), batch(upload()), tick])
      await expect(trigger({ input: () => 'away' }).send(event)).rejects.toThrow('No member answered');
  });

  it("starts nothing for S3's test event, direct or queued", async () => {
    for (const event of [S3_TEST, batch(message('a', JSON.stringify(S3_TEST)))])
      expect(await trigger().send(event)).toEqual({ algorithms: [], batchItemFailures: [] });
  });

  it.each([{}, null, 'text', batch(null), batch({ EventSource: 'aws:sns' })])('refuses the event %j', async (event) => {
    await expect(trigger().send(event)).rejects.toThrow('not from S3, SQS, a schedule or EventBridge');
  });

  it("takes a rule's own input once for each request", async () => {
    vi.stubEnv('DREY_TRIGGER', '{"hasCustomEvents":true}');
    const { send, inputs } = trigger();
    for (const request of ['a', 'a', 'b']) await send({ n: 1 }, request);
    expect(inputs()).toEqual([{ n: 1 }, { n: 1 }]);
  });

  it('refuses wrong options as it loads', () => {
    expect(() => triggerHandler({} as never)).toThrow('needs a task');
    expect(() => triggerHandler({ task: 'job', input: {} as never })).toThrow('must be a function');
    expect(() => triggerHandler({ task: 'job', inputs: 1 } as never)).toThrow('inputs');
  });
});
