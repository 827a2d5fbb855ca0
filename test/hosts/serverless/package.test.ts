import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { strFromU8, unzipSync } from 'fflate';
import { afterAll, beforeAll, describe, expect, inject, it, onTestFinished } from 'vitest';
import { confineToEmulator } from '../../../src/hosts/serverless/local-stage.ts';
import { findFramework } from '../../../src/hosts/serverless/localstack/deploy.ts';
import { edit, serviceFolder } from './service-folder.ts';

const KEYS = ['Api', 'Poller', 'Worker', 'Terminator'];
const SETTINGS = {
  DREY_API_TOKEN: 'the-secret',
  DREY_HAZELCAST: 'cluster.invalid:5701',
  DREY_SUBNET_IDS: 'subnet-1, subnet-2',
  DREY_SECURITY_GROUP_IDS: 'sg-1',
};
const OWN_BUCKET = 'arn:${AWS::Partition}:s3:::${DreyStorage}';

// It stands where AWS would be, and knows no stack.
const actions: string[] = [];
const aws = createServer((request, response) => {
  request.on('data', (body) => actions.push(new URLSearchParams(String(body)).get('Action') ?? request.url!));
  response
    .writeHead(400)
    .end(
      '<ErrorResponse><Error><Code>ValidationError</Code><Message>Stack does not exist</Message></Error></ErrorResponse>',
    );
});
const folders: string[] = [];
beforeAll(() => once(aws.listen(0, '127.0.0.1'), 'listening'));
afterAll(() => {
  aws.close();
  for (const folder of folders) rmSync(folder, { recursive: true, force: true });
});

function service(app?: string) {
  folders.push(serviceFolder(app));
  return folders.at(-1)!;
}

function serverless(cwd: string, args: string[], settings: Record<string, string>) {
  const env = {
    PATH: process.env.PATH,
    HOME: cwd,
    // The framework takes seconds to compile its schema.
    SLS_SCHEMA_CACHE_BASE_DIR: inject('runFolder'),
    AWS_ENDPOINT_URL: `http://127.0.0.1:${(aws.address() as AddressInfo).port}`,
    ...settings,
  };
  confineToEmulator(env);
  return new Promise<{ failed: boolean; output: string }>((resolve) => {
    execFile(process.execPath, [findFramework(cwd), ...args], { cwd, env }, (error, stdout, stderr) =>
      resolve({ failed: error !== null, output: stdout + stderr }),
    );
  });
}

async function packaged(folder: string, stage: string, settings: Record<string, string>) {
  const { failed, output } = await serverless(folder, ['package', '--stage', stage], settings);
  expect(failed, output).toBe(false);
  expect(output).not.toMatch(/warning/i);
  return JSON.parse(readFileSync(join(folder, '.serverless/cloudformation-template-update-stack.json'), 'utf8'))
    .Resources;
}

describe('the service as packaged for AWS', () => {
  let folder: string;
  let resources: any;
  const functionOf = (key: string) => resources[`${key}LambdaFunction`].Properties;
  beforeAll(async () => {
    folder = service();
    resources = await packaged(folder, 'prod', { ...SETTINGS, DREY_TOPIC_NAME: 'mine' });
  });

  it.each(KEYS)('sets up %s', (key) => {
    expect(functionOf(key)).toMatchObject({
      RecursiveLoop: 'Allow',
      VpcConfig: { SubnetIds: ['subnet-1', 'subnet-2'], SecurityGroupIds: ['sg-1'] },
      Role: { 'Fn::GetAtt': [`${key}Role`, 'Arn'] },
    });
    expect(functionOf(key)).not.toHaveProperty('ReservedConcurrentExecutions');
    expect(resources[`${key}LogGroup`].Properties.RetentionInDays).toBe(14);
    expect(JSON.stringify(functionOf(key)).includes('the-secret')).toBe(key === 'Api');
    expect(functionOf(key).Environment.Variables.DREY_DEPLOYED_STORAGE).toEqual({
      'Fn::Sub': 's3://${DreyStorage}/drey',
    });
    expect(JSON.parse(functionOf(key).Environment.Variables.DREY_DEPLOYMENT)).toMatchObject({
      settings: { topic: { name: 'mine' } },
      hazelcast: { network: { clusterMembers: ['cluster.invalid:5701'] } },
      functions: { worker: functionOf('Worker').FunctionName },
      workers: 800,
      workerTimeoutMs: functionOf('Worker').Timeout * 1000,
    });
  });

  it.each([
    ['Api', ['InvokeFunction drey-prod-poller', 'InvokeFunction drey-prod-worker']],
    [
      'Poller',
      [
        ...['poller', 'worker', 'terminator'].map((name) => `InvokeFunction drey-prod-${name}`),
        'GetAccountSettings *',
        'GetFunctionConcurrency drey-prod-worker',
      ],
    ],
    ['Worker', []],
    ['Terminator', ['InvokeFunction drey-prod-poller']],
  ])('lets %s make only its own calls', (key, calls) => {
    const grants: string[] = resources[`${key}Role`].Properties.Policies[0].PolicyDocument.Statement.flatMap(
      ({ Action, Resource }: any) =>
        Action.flatMap((action: string) =>
          Resource.map((arn: any) => `${action} ${arn['Fn::Sub']?.replace(/.*:(function|log-group):/, '') ?? arn}`),
        ),
    );
    const logs = ['CreateLogStream', 'PutLogEvents'].map(
      (action) => `logs:${action} /aws/lambda/${functionOf(key).FunctionName}:*`,
    );
    const objects = key === 'Worker' ? ['GetObject', 'PutObject'] : ['GetObject', 'PutObject', 'DeleteObject'];
    expect(grants.filter((grant) => !grant.startsWith('ec2:'))).toEqual([
      ...objects.map((action) => `s3:${action} ${OWN_BUCKET}/drey/${key === 'Worker' ? '*/runs/*' : '*'}`),
      `s3:ListBucket ${OWN_BUCKET}`,
      ...logs,
      ...calls.map((call) => `lambda:${call}`),
    ]);
    expect(resources).not.toHaveProperty('IamRoleLambdaExecution');
  });

  it.each(KEYS)("denies %s's own code the network calls that Lambda makes for it", (key) => {
    const [allowed, ...rest] = resources[`${key}Role`].Properties.Policies[0].PolicyDocument.Statement.filter(
      ({ Action }: any) => Action[0].startsWith('ec2:'),
    );
    const arn = { 'Fn::Sub': expect.stringMatching(`:function:${functionOf(key).FunctionName}$`) };
    expect(rest).toEqual([
      { ...allowed, Effect: 'Deny', Condition: { ArnEquals: { 'lambda:SourceFunctionArn': [arn] } } },
    ]);
  });

  it('has a private, encrypted bucket that forgets leftovers and demands TLS', () => {
    expect(resources.DreyStorage.Properties).toEqual({
      PublicAccessBlockConfiguration: {
        BlockPublicAcls: true,
        BlockPublicPolicy: true,
        IgnorePublicAcls: true,
        RestrictPublicBuckets: true,
      },
      BucketEncryption: {
        ServerSideEncryptionConfiguration: [{ ServerSideEncryptionByDefault: { SSEAlgorithm: 'AES256' } }],
      },
      LifecycleConfiguration: {
        Rules: [{ Id: 'leftovers', Status: 'Enabled', Prefix: 'drey/', ExpirationInDays: 91 }],
      },
    });
    expect(resources.DreyStoragePolicy.Properties.PolicyDocument.Statement).toEqual([
      {
        Effect: 'Deny',
        Principal: '*',
        Action: 's3:*',
        Resource: [{ 'Fn::Sub': '${DreyStorage.Arn}' }, { 'Fn::Sub': '${DreyStorage.Arn}/*' }],
        Condition: { Bool: { 'aws:SecureTransport': 'false' } },
      },
    ]);
  });

  it('has the API that the throttle looks for', () => {
    expect(resources.ApiGatewayRestApi.Type).toBe('AWS::ApiGateway::RestApi');
  });

  it('has alarms on the metrics of this deployment', () => {
    const watched = (id: string) =>
      resources[id].Properties.Metrics.flatMap(({ MetricStat }: any) =>
        MetricStat ? `${MetricStat.Metric.MetricName} ${MetricStat.Metric.Dimensions[0].Value}` : [],
      );
    expect(watched('FailedAlgorithmsAlarm')).toEqual(['AlgorithmsFailed drey-prod']);
    expect(watched('StuckBacklogAlarm')).toEqual(['TasksQueued drey-prod', 'TasksCompleted drey-prod']);
    expect(watched('EngineErrorsAlarm')).toEqual(['Errors drey-prod-poller', 'Errors drey-prod-terminator']);
  });

  it.each(['api', 'poller', 'worker', 'terminator'])('bundles %s with nothing that it does not run', (key) => {
    const files = unzipSync(readFileSync(join(folder, `.serverless/${key}.zip`)));
    expect(Object.keys(files).sort()).toEqual([`functions/${key}.mjs`, `functions/${key}.mjs.map`]);
    const sources: string[] = JSON.parse(strFromU8(files[`functions/${key}.mjs.map`]!)).sources;
    const has = (pattern: RegExp) => sources.some((source) => pattern.test(source));
    expect(has(/esbuild|commander|dist\/(app|cli|local|member|grid\/memory)\//)).toBe(false);
    expect(has(/@aws-sdk/)).toBe(key !== 'worker');
    expect(has(/client-s3|duckdb|pipeline\/sql/)).toBe(false);
    expect(has(/hono/)).toBe(key === 'api');
  });
});

describe('triggers as packaged for AWS', () => {
  const QUEUE = 'arn:aws:sqs:us-east-1:000000000000:jobs';
  const ROLE = 'arn:aws:iam::000000000000:role/theirs';
  let resources: any;
  const functionOf = (key: string) => resources[`${key}LambdaFunction`].Properties;
  beforeAll(async () => {
    const folder = service();
    writeFileSync(
      join(folder, 'functions/own.ts'),
      `import { triggerHandler as starting } from 'drey/lambda';
      export const jobs = starting({ task: 'uts' });
      export const unrelated = async () => 'not a triggerHandler';`,
    );
    const own = `
  jobs:
    handler: functions/own.jobs
    events: [{ sqs: '${QUEUE}' }]
  nightly:
    handler: functions/own.jobs
    events: [{ schedule: { rate: [rate(1 day)], method: scheduler, input: { tree: T1 } } }]
  upload:
    handler: functions/own.jobs
    events: [{ s3: uploads }]
  named:
    handler: functions/own.jobs
    role: Mine
  foreign:
    handler: functions/own.jobs
    role: ${ROLE}
  unrelated:
    handler: functions/own.unrelated
`;
    edit(folder, 'serverless.yml', '\nfunctions:\n', `\nfunctions:${own}`);
    appendFileSync(join(folder, 'serverless.yml'), 'resources: { Resources: { Mine: { Type: AWS::IAM::Role } } }\n');
    resources = await packaged(folder, 'prod', SETTINGS);
  });

  it("gives a trigger the deployment's settings, and has it report bad messages", () => {
    const { Environment, VpcConfig } = functionOf('Api');
    const { DREY_DEPLOYMENT, DREY_DEPLOYED_STORAGE, DREY_APP_REVISION } = Environment.Variables;
    expect(functionOf('Jobs')).toMatchObject({
      RecursiveLoop: 'Allow',
      VpcConfig,
      Role: { 'Fn::GetAtt': ['JobsTriggerRole', 'Arn'] },
      Environment: { Variables: { DREY_DEPLOYMENT, DREY_DEPLOYED_STORAGE, DREY_APP_REVISION } },
    });
    expect(JSON.stringify(functionOf('Jobs'))).not.toContain('the-secret');
    expect(resources.JobsEventSourceMappingSQSJobs.Properties.FunctionResponseTypes).toEqual([
      'ReportBatchItemFailures',
    ]);
  });

  it('lets it invoke the poller and the worker, and use the bucket and its queue', () => {
    const statements = resources.JobsTriggerRole.Properties.Policies[0].PolicyDocument.Statement;
    const invoked = ['poller', 'worker'].map((key) => ({ 'Fn::Sub': expect.stringMatching(`:drey-prod-${key}$`) }));
    expect(statements.filter(({ Action }: any) => !/^(logs|ec2):/.test(Action[0]))).toMatchObject([
      {
        Action: ['s3:GetObject', 's3:PutObject', 's3:DeleteObject'],
        Resource: [{ 'Fn::Sub': `${OWN_BUCKET}/drey/*` }],
      },
      { Action: ['s3:ListBucket'], Resource: [{ 'Fn::Sub': OWN_BUCKET }] },
      { Action: ['lambda:InvokeFunction'], Resource: invoked },
      { Action: ['sqs:ReceiveMessage', 'sqs:DeleteMessage', 'sqs:GetQueueAttributes'], Resource: [QUEUE] },
    ]);
  });

  it('lets EventBridge Scheduler invoke one, with an input of its own', () => {
    expect(JSON.stringify(resources.NightlyTriggerRole)).toContain('scheduler.amazonaws.com');
    expect(JSON.parse(functionOf('Nightly').Environment.Variables.DREY_TRIGGER)).toEqual({
      reportsFailures: false,
      hasCustomEvents: true,
    });
  });

  it("admits those with a role of their own through the bucket's policy", () => {
    const granted = resources.JobsTriggerRole.Properties.Policies[0].PolicyDocument.Statement.slice(0, 2);
    expect(resources.DreyStoragePolicy.Properties.PolicyDocument.Statement.slice(1)).toEqual(
      [{ 'Fn::GetAtt': ['Mine', 'Arn'] }, ROLE].flatMap((AWS) =>
        granted.map((grant: object) => ({ ...grant, Principal: { AWS } })),
      ),
    );
  });

  it('has no cycle, even with events from another bucket', () => {
    const visit = (id: string, path: string[]): void => {
      expect(path).not.toContain(id);
      const names = JSON.stringify(resources[id]).matchAll(/(?:"Ref":"|"Fn::GetAtt":\["|\$\{)(\w+)/g);
      const needed = new Set([resources[id].DependsOn ?? [], Array.from(names, ([, name]) => name)].flat());
      for (const next of needed) if (next in resources) visit(next, [...path, id]);
    };
    expect(resources.S3BucketUploads.Properties).toHaveProperty('NotificationConfiguration');
    for (const id of Object.keys(resources)) visit(id, []);
  });

  it('gives nothing to another function, even of the same module', () => {
    expect(JSON.stringify(functionOf('Unrelated'))).not.toMatch(/DREY_|TriggerRole/);
  });
});

describe('the removal of a service', () => {
  it.each([
    ['empties its bucket', false, undefined, true],
    ['leaves the objects of a protected stack', true, undefined, false],
    ['leaves the objects of a retained bucket', false, 'Retain', false],
  ])('%s', async (_name, isProtected, DeletionPolicy, isEmptied) => {
    const results: Record<string, string> = {
      DescribeStackResource: '<StackResourceDetail><PhysicalResourceId>made</PhysicalResourceId></StackResourceDetail>',
      DescribeStacks: `<Stacks><member><EnableTerminationProtection>${isProtected}</EnableTerminationProtection></member></Stacks>`,
      GetTemplate: `<TemplateBody>${JSON.stringify({ Resources: { DreyStorage: { DeletionPolicy } } })}</TemplateBody>`,
    };
    const calls: string[] = [];
    const cloud = createServer((request, response) => {
      void text(request).then((body) => {
        const action = new URLSearchParams(body).get('Action') ?? '';
        calls.push(action || `${request.method} ${request.url}`);
        if (request.url!.includes('list-type'))
          return response.end('<ListBucketResult><Key>a</Key></ListBucketResult>');
        if (request.url!.includes('?delete')) return response.end('<DeleteResult/>');
        // The framework's own part gets no further.
        if (!results[action]) return response.writeHead(403).end();
        return response.end(
          `<${action}Response><${action}Result>${results[action]}</${action}Result></${action}Response>`,
        );
      });
    });
    await once(cloud.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void cloud.close());
    const AWS_ENDPOINT_URL = `http://127.0.0.1:${(cloud.address() as AddressInfo).port}`;
    await serverless(service(), ['remove', '--stage', 'prod'], { AWS_ENDPOINT_URL });
    expect(calls).toContain(isProtected ? 'DescribeStacks' : 'GetTemplate');
    expect(calls.includes('POST /made/?delete=')).toBe(isEmptied);
  });
});

describe('the throttle of the API', () => {
  /** The real framework runs Drey's part of what follows a deploy, on a template that has an API. */
  async function afterDeploy(setting: string, status = 200) {
    const calls: string[] = [];
    const gateway = createServer((request, response) => {
      void text(request).then((body) => {
        // The check that ends a deploy.
        if (request.url!.endsWith('/invocations')) return response.end('{"statusCode":200}');
        calls.push(`${request.method} ${request.url} ${body}`);
        if (request.method === 'PATCH') return response.writeHead(status).end('{"message":"Not allowed"}');
        const detail = '<StackResourceDetail><PhysicalResourceId>abc123</PhysicalResourceId></StackResourceDetail>';
        const action = 'DescribeStackResource';
        return response.end(`<${action}Response><${action}Result>${detail}</${action}Result></${action}Response>`);
      });
    });
    await once(gateway.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void gateway.close());
    const folder = service();
    writeFileSync(
      join(folder, 'after.cjs'),
      `module.exports = class { constructor({ pluginManager, service }) {
        const drey = () => pluginManager.plugins.find((plugin) => plugin.constructor.name === 'DreyPlugin');
        this.commands = { after: { lifecycleEvents: ['run'] } };
        this.hooks = { 'after:run': () => {
          service.provider.compiledCloudFormationTemplate = { Resources: { ApiGatewayRestApi: {} } };
          return drey().hooks['after:deploy:deploy']();
        } };
      } };`,
    );
    edit(folder, 'serverless.yml', '  - drey/serverless', '  - drey/serverless\n  - ./after.cjs');
    edit(folder, 'serverless.yml', '    alarmActions:', `    ${setting}\n    alarmActions:`);
    const AWS_ENDPOINT_URL = `http://127.0.0.1:${(gateway.address() as AddressInfo).port}`;
    return { calls, ...(await serverless(folder, ['after', '--stage', 'prod'], { ...SETTINGS, AWS_ENDPOINT_URL })) };
  }

  it("is set on the stack's stage, with defaults for what is not given", async () => {
    const { calls, failed, output } = await afterDeploy('throttle: { rateLimit: 7 }');
    expect(failed, output).toBe(false);
    expect(output).not.toMatch(/invalid configuration/i);
    const patchOperations = [
      { op: 'replace', path: '/*/*/throttling/rateLimit', value: '7' },
      { op: 'replace', path: '/*/*/throttling/burstLimit', value: '100' },
    ];
    expect(calls.at(-2)).toContain('StackName=drey-prod&LogicalResourceId=ApiGatewayRestApi');
    expect(calls.at(-1)).toBe(`PATCH /restapis/abc123/stages/prod ${JSON.stringify({ patchOperations })}`);
  });

  it('says which permission it lacks, and can be left out', async () => {
    expect(await afterDeploy('', 403)).toMatchObject({
      failed: true,
      output: expect.stringContaining('apigateway:PATCH'),
    });
    expect(await afterDeploy('throttle: false', 403)).toMatchObject({ failed: false });
  });
});

describe('the stage local', () => {
  it('needs only the token, and has no VPC', async () => {
    const { VpcConfig, Environment } = (await packaged(service(), 'local', { DREY_API_TOKEN: 'x' }))
      .WorkerLambdaFunction.Properties;
    expect(VpcConfig).toBeUndefined();
    expect(JSON.parse(Environment.Variables.DREY_DEPLOYMENT)).toMatchObject({
      hazelcast: { network: { clusterMembers: ['127.0.0.1:5701'] } },
      workers: 8,
    });
  });

  it('drops real keys and other endpoints from an environment', () => {
    const env = {
      AWS_PROFILE: 'real',
      AWS_SESSION_TOKEN: 'real',
      AWS_ACCESS_KEY_ID: 'real',
      AWS_ENDPOINT_URL_S3: 'real',
      https_proxy: 'real',
    };
    expect(confineToEmulator(env)).toBe('http://127.0.0.1:4566');
    expect(Object.values(env)).not.toContain('real');
  });

  it.each(['https://aws.invalid', 'http://127.0.0.1.invalid', 'nonsense'])(
    'refuses the endpoint %s',
    (AWS_ENDPOINT_URL) => {
      expect(() => confineToEmulator({ AWS_ENDPOINT_URL })).toThrow('not a loopback URL');
    },
  );
});

describe('a deploy that could not work', () => {
  async function refusal(folder: string, settings: Record<string, string>) {
    const { failed, output } = await serverless(folder, ['deploy'], settings);
    expect(failed).toBe(true);
    expect(actions.filter((action) => !/^(Describe|Get)/.test(action))).toEqual([]);
    expect(output).not.toMatch(/^\s+at /m);
    return output;
  }

  it('names all that is missing at once', async () => {
    const output = await refusal(service(), {});
    for (const name of Object.keys(SETTINGS)) expect(output).toContain(name);
  });

  it("names a task whose limit the worker's timeout cannot honour", async () => {
    const folder = service('test/fixtures/apps/lambda-tasks.ts');
    edit(folder, 'examples/index.ts', 'maxDurationMs: 300', 'maxDurationMs: 295_000');
    expect(await refusal(folder, SETTINGS)).toMatch(/"sleeper".*at most 290000 ms/);
  });
});
