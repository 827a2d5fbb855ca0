import { expect, test } from 'vitest';
import { configure } from '../../../src/hosts/serverless/configure.ts';
import { FUNCTION_KEYS, type Framework } from '../../../src/hosts/serverless/framework.ts';
import { folderWith } from '../../support/folder.ts';

test('a deploy takes the file beside the service, over its own defaults', async () => {
  const serviceDir = folderWith({
    'drey.yaml': 'hazelcast: { clusterName: orders }\nworkers: 3\nlogLevel: warn\napiToken: secret',
    'app.ts': `import { defineTask } from 'drey'; export const one = defineTask({ name: 'one', process: () => 1 });`,
  });
  const functions = Object.fromEntries(FUNCTION_KEYS.map((name) => [name, { name, handler: 'a.b', timeout: 900 }]));
  const framework = { serviceDir, service: { provider: {}, functions, custom: { drey: { app: 'app.ts' } } } };
  await configure(framework as unknown as Framework, [], true);
  const { api, worker } = (framework as unknown as Framework).service.functions;
  expect(api.environment).toMatchObject({ DREY_API_TOKEN: 'secret' });
  expect(worker.environment).toEqual({
    DREY_LOG_LEVEL: 'warn',
    DREY_DEPLOYMENT: expect.any(String),
    DREY_DEPLOYED_STORAGE: expect.anything(),
  });
  expect(JSON.parse(worker.environment!.DREY_DEPLOYMENT as string)).toMatchObject({
    hazelcast: { clusterName: 'orders', network: { clusterMembers: ['127.0.0.1:5701'] } },
    workers: 3,
  });
});
