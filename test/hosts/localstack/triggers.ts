import { S3 } from '@aws-sdk/client-s3';
import sharp from 'sharp';
import { expect, it } from 'vitest';
import type { LocalStack } from '../../support/localstack.ts';
import type { PhotosApp } from './photos-app.ts';
import { algorithmsOf, endOf } from './runs.ts';

/** The results of a task's algorithms, once there is one. Each is the record that started it. */
async function recordsOf(app: PhotosApp, task: string) {
  await expect.poll(() => algorithmsOf(app.call, task), { timeout: 90_000, interval: 500 }).not.toEqual([]);
  const ended = await Promise.all((await algorithmsOf(app.call, task)).map(({ id }) => endOf(app.call, id)));
  return ended.map(({ id, result }) => ({ id, record: result }));
}

export function triggers(localStack: LocalStack, app: PhotosApp) {
  const s3 = () => new S3({ ...localStack.clientConfig, forcePathStyle: true });
  async function sqs(action: string, input: object = {}): Promise<any> {
    const response = await fetch(localStack.endpoint, {
      method: 'POST',
      headers: { 'content-type': 'application/x-amz-json-1.0', 'x-amz-target': `AmazonSQS.${action}` },
      body: JSON.stringify({ QueueUrl: `${localStack.endpoint}/000000000000/photos-jobs`, ...input }),
    });
    expect(response.status).toBe(200);
    return response.json();
  }

  it('starts one algorithm for an upload that is delivered twice', async () => {
    await s3().putObject({ Bucket: 'photos', Key: 'in/a b.txt', Body: 'a' });
    const [first] = await recordsOf(app, 'on-upload');
    expect(first!.record.s3.object.key).toMatch(/^in\/a(\+|%20)b\.txt$/);
    expect(await app.invoke('upload', { Records: [first!.record] })).toMatchObject({ algorithms: [first!.id] });
    expect(await recordsOf(app, 'on-upload')).toEqual([first]);
  });

  it('starts one algorithm for a message that is delivered twice, and leaves a bad one on the queue', async () => {
    const Entries = ['not JSON', '{"job":1}'].map((MessageBody, index) => ({ Id: `m${index}`, MessageBody }));
    await sqs('SendMessageBatch', { Entries });
    const [first] = await recordsOf(app, 'on-message');
    expect(first!.record).toMatchObject({ job: 1 });
    const again = { ...first!.record.message, receiptHandle: 'another', attributes: { ApproximateReceiveCount: '2' } };
    const bad = { ...again, messageId: 'bad', body: 'not JSON' };
    expect(await app.invoke('message', { Records: [bad, again] })).toEqual({
      algorithms: [first!.id],
      batchItemFailures: [{ itemIdentifier: 'bad' }],
    });
    expect(await recordsOf(app, 'on-message')).toEqual([first]);
    const AttributeNames = ['ApproximateNumberOfMessages', 'ApproximateNumberOfMessagesNotVisible'];
    const queued = async () =>
      Object.values((await sqs('GetQueueAttributes', { AttributeNames })).Attributes).reduce(
        (sum: number, count) => sum + Number(count),
        0,
      );
    await expect.poll(queued).toBe(1);
  });

  it("makes a thumbnail of an upload, with the example's trigger", async () => {
    const image = sharp({ create: { width: 400, height: 200, channels: 3, background: 'red' } });
    await s3().putObject({ Bucket: 'photos', Key: 'full/a b.png', Body: await image.png().toBuffer() });
    await recordsOf(app, 'thumbnail');
    expect(await s3().headObject({ Bucket: 'photos', Key: 'small/a b.png.webp' })).toMatchObject({
      ContentType: 'image/webp',
    });
  });
}

/** A schedule first fires a minute after the deploy, so this comes late. */
export function scheduleTrigger(app: PhotosApp) {
  it('has started one algorithm for a firing of its schedule that is delivered twice', async () => {
    const first = (await recordsOf(app, 'on-schedule')).at(-1)!;
    expect(await app.invoke('schedule', { ...first.record, id: 'another' })).toMatchObject({ algorithms: [first.id] });
    const all = await recordsOf(app, 'on-schedule');
    expect(all.filter(({ record }) => record.time === first.record.time)).toEqual([first]);
  });
}
