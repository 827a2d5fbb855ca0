// Makes a thumbnail of each image as it is uploaded. Export thumbnail.ts from your app, and add to serverless.yml:
//
//   uploads:
//     handler: examples/thumbnail-trigger.handler
//     events:
//       - s3: { bucket: photos, event: 's3:ObjectCreated:*', rules: [{ prefix: full/ }] }
//
// Keep the prefix, or each thumbnail would start a thumbnail of itself.
import { triggerHandler, type S3Record } from 'drey/lambda';

export const handler = triggerHandler({
  // By name, so that this function carries neither sharp nor the S3 client.
  task: 'thumbnail',
  input({ s3 }: S3Record) {
    const key = decodeURIComponent(s3.object.key.replaceAll('+', ' '));
    return { bucket: s3.bucket.name, key, target: `small/${key.replace(/^full\//, '')}.webp`, pixels: 200 };
  },
});
