import { createRequire } from 'node:module';
import { join } from 'node:path';
import type { Framework } from './framework.ts';

type Sdk = Record<string, new (input: object) => { send(command: object): Promise<unknown> }>;

/** Makes one call through the framework's own clients, so that Drey need not install them. */
export async function callAws(
  framework: Framework,
  name: string,
  client: string,
  command: string,
  input: object,
): Promise<unknown> {
  const sdk = createRequire(join(framework.config.serverlessPath, 'serverless.js'))(`@aws-sdk/client-${name}`) as Sdk;
  return new sdk[client]!(await framework.getProvider('aws').getAwsSdkV3Config()).send(new sdk[command]!(input));
}

/** The name that AWS gave to a resource of the service's stack. */
export async function physicalIdOf(framework: Framework, LogicalResourceId: string): Promise<string> {
  const StackName = framework.getProvider('aws').naming.getStackName();
  const reply = await callAws(framework, 'cloudformation', 'CloudFormationClient', 'DescribeStackResourceCommand', {
    StackName,
    LogicalResourceId,
  });
  return (reply as { StackResourceDetail: { PhysicalResourceId: string } }).StackResourceDetail.PhysicalResourceId;
}
