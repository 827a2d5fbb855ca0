import { appendFileSync, cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { InvokeCommand, LambdaClient } from '@aws-sdk/client-lambda';
import { afterAll, beforeAll } from 'vitest';
import { createApp } from '../../../src/cli/init/create-app.ts';
import type { LocalStack } from '../../support/localstack.ts';
import { uniqueName } from '../../support/member.ts';
import { PORTABLE_APP } from '../../support/portable-app.ts';
import { ROOT } from '../../tasks/types/tsc.ts';
import type { CheckedApi } from '../../web/http/openapi-checker.ts';
import { edit } from '../serverless/service-folder.ts';

const FILES = {
  ...PORTABLE_APP,
  'lib/assets/greeting.txt': 'Hello',
  'lib/greet.ts': `import { readFileSync } from 'node:fs';
import { defineTask } from 'drey';
const key = process.env.MAIL_KEY;
if (!key) throw new Error('MAIL_KEY is not set');
const greeting = readFileSync(new URL('./assets/greeting.txt', import.meta.url), 'utf8');
export const greet = defineTask({ name: 'greet', process: () => greeting + key.length });
`,
  'lib/sales.ts': `import { definePipeline } from 'drey/pipeline';
import { fromSql } from 'drey/sql';
export const sales = definePipeline({ name: 'sales', build: (statements: string) => fromSql(statements, [2]) });
`,
  'notes/kept.txt': 'kept',
  'notes/draft.txt': '',
  'functions/notes.ts': `import { readdirSync } from 'node:fs';
export const handler = async ({ folder }: { folder: string }): Promise<string[]> => readdirSync(folder);`,
  // Each trigger is written in another way, and none is declared as one.
  'lib/triggers.ts': `import * as lambda from 'drey/lambda';
export const starting = (task: string) => lambda.triggerHandler({ task });`,
  'functions/upload.ts': `import { starting } from '../lib/triggers.ts';
const trigger = starting('on-upload');
export const main = (event: unknown, context: never) => trigger(event, context);`,
  'functions/message.cjs': `const { triggerHandler } = require('drey/lambda');
exports.handler = triggerHandler({ task: 'on-message', input: async (message) => ({ ...JSON.parse(message.body), message }) });`,
  'functions/schedule.mjs': `import { triggerHandler } from 'drey/lambda';
import { onSchedule } from '../timed-tasks.ts';
export const handler = triggerHandler({ task: onSchedule });`,
};
const OWN_FUNCTIONS = `
  notes:
    handler: functions/notes.handler
    package:
      patterns: ['notes/**', '!notes/draft.txt']
  upload:
    handler: functions/upload.main
    events:
      - s3: { bucket: photos, event: 's3:ObjectCreated:*', rules: [{ prefix: in/ }] }
  thumbnail:
    handler: thumbnail-trigger.handler
    events:
      - s3: { bucket: photos, event: 's3:ObjectCreated:*', rules: [{ prefix: full/ }] }
  message:
    handler: functions/message.handler
    events:
      - sqs: { arn: !GetAtt Jobs.Arn }
  schedule:
    handler: functions/schedule.handler
    events:
      - schedule: rate(1 minute)
`;
const QUEUE = `
resources:
  Resources:
    Jobs: { Type: AWS::SQS::Queue, Properties: { QueueName: photos-jobs, VisibilityTimeout: 600 } }
`;
const COPIED = ['examples/thumbnail.ts', 'examples/thumbnail-trigger.ts', 'test/fixtures/apps/timed-tasks.ts'];
const EXPORTS = `export * from './thumbnail.ts';
export * from './lib/greet.ts';
export * from './lib/sales.ts';
export * from './timed-tasks.ts';
export { probe } from './portable/index.mjs';
`;

export interface PhotosApp {
  folder: string;
  call: CheckedApi;
  deploy(): Promise<void>;
  /** Returns the reply of one of its functions. */
  invoke(key: string, event?: object): Promise<unknown>;
}

/** Deploys, for the enclosing suite, an app from `drey init` with sharp, SQL, files, a secret and triggers. */
export function photosApp(localStack: LocalStack): PhotosApp {
  const variables = { DREY_TOPIC_NAME: uniqueName('photos'), DREY_WORKERS: '2' };
  const app = {
    async deploy() {
      app.call = (await localStack.deploy(app.folder, variables)).call;
    },
    async invoke(key, event = {}) {
      const command = new InvokeCommand({ FunctionName: `photos-local-${key}`, Payload: JSON.stringify(event) });
      const { Payload } = await new LambdaClient(localStack.clientConfig).send(command);
      return JSON.parse(Payload!.transformToString());
    },
  } as PhotosApp;

  beforeAll(async () => {
    const folder = (app.folder = join(mkdtempSync(join(tmpdir(), 'drey init-')), 'photos'));
    createApp(folder);
    const placeFor = (name: string) => {
      mkdirSync(dirname(join(folder, name)), { recursive: true });
      return join(folder, name);
    };
    symlinkSync(ROOT, placeFor('node_modules/drey'));
    for (const name of ['serverless', 'zod', 'sharp', '@aws-sdk/client-s3'])
      symlinkSync(join(ROOT, 'node_modules', name), placeFor(`node_modules/${name}`));
    for (const [name, text] of Object.entries(FILES)) writeFileSync(placeFor(name), text);
    for (const path of COPIED) cpSync(join(ROOT, path), placeFor(basename(path)));
    appendFileSync(placeFor('tasks.ts'), EXPORTS);
    appendFileSync(placeFor('serverless.yml'), QUEUE);
    const handler = 'handler: functions/worker.handler';
    edit(folder, 'serverless.yml', handler, `${handler}\n    environment:\n      MAIL_KEY: the-mail-key`);
    edit(folder, 'serverless.yml', '\nfunctions:\n', `\nfunctions:${OWN_FUNCTIONS}`);
    await app.deploy();
  }, 300_000);
  afterAll(() => rmSync(dirname(app.folder), { recursive: true, force: true }));
  return app;
}
