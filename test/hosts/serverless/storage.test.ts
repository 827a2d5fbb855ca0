import { expect, it } from 'vitest';
import { configure } from '../../../src/hosts/serverless/configure.ts';
import { FUNCTION_KEYS } from '../../../src/hosts/serverless/framework.ts';
import { folderWith } from '../../support/folder.ts';

/** The definition of a service for AWS, as the plugin completes it. */
async function configured({ storage, bucket, environment }: Record<string, unknown>) {
  const serviceDir = folderWith({
    'drey.yaml': JSON.stringify({
      hazelcast: { network: { clusterMembers: ['cluster.invalid:5701'] } },
      apiToken: 'secret',
      storage,
    }),
    'app.ts': `import { defineTask } from 'drey'; export const one = defineTask({ name: 'one', process: () => 1 });`,
  });
  const service: any = {
    provider: { vpc: { subnetIds: ['subnet-1'], securityGroupIds: ['sg-1'] } },
    functions: Object.fromEntries(FUNCTION_KEYS.map((name) => [name, { name, handler: 'a.b', timeout: 900 }])),
    custom: { drey: { app: 'app.ts', bucket } },
  };
  service.functions.worker.environment = environment;
  await configure({ serviceDir, service } as never, [], false);
  return service;
}

it('makes no bucket beside one that is named, and opens only its prefix', async () => {
  const { resources, functions } = await configured({ storage: 's3://mine/a=b/' });
  expect(JSON.stringify(resources)).not.toContain('DreyStorage');
  expect(functions.worker.environment.DREY_DEPLOYED_STORAGE).toBe('s3://mine/a=b');
  expect(resources.Resources.WorkerRole.Properties.Policies[0].PolicyDocument.Statement[0].Resource).toEqual([
    { 'Fn::Sub': 'arn:${AWS::Partition}:s3:::mine/a=b/*/runs/*' },
  ]);
});

it('has no storage with bucket: false', async () => {
  expect(JSON.stringify(await configured({ bucket: false }))).not.toMatch(/DreyStorage|DREY_DEPLOYED_STORAGE|"s3:/);
});

it('refuses a folder for storage', () =>
  expect(configured({ storage: './data' })).rejects.toThrow('which Lambda cannot see'));

it("counts all of a function's variables against Lambda's limit", () =>
  expect(configured({ environment: { LONG: 'x'.repeat(3900) } })).rejects.toThrow(
    /worker function's variables.* Lambda allows 4096/,
  ));
