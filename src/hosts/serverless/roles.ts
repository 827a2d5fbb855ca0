import { storageStatements, type DeployedStorage } from './bucket.ts';
import {
  FUNCTION_KEYS,
  isDreyFunction,
  type FunctionDefinition,
  type FunctionKey,
  type Resource,
} from './framework.ts';

type Functions = Record<string, FunctionDefinition>;

const LAMBDA = 'lambda.amazonaws.com';
const INVOKES: Record<FunctionKey | 'trigger', FunctionKey[]> = {
  api: ['poller', 'worker'],
  poller: ['poller', 'worker', 'terminator'],
  worker: [],
  terminator: ['poller'],
  trigger: ['poller', 'worker'],
};

/** What Lambda needs to attach a function to a VPC. AWS's managed policy for that also opens every log group. */
const NETWORK_ACTIONS = [
  'ec2:CreateNetworkInterface',
  'ec2:DescribeNetworkInterfaces',
  'ec2:DescribeSubnets',
  'ec2:DeleteNetworkInterface',
  'ec2:AssignPrivateIpAddresses',
  'ec2:UnassignPrivateIpAddresses',
];

/** Gives a role to each of Drey's functions and each trigger that names none. Returns the roles by their logical ids. */
export function assignRoles(
  functions: Functions,
  triggers: string[],
  inVpc: boolean,
  storage: DeployedStorage | undefined,
): Record<string, Resource> {
  const roles: Record<string, Resource> = {};
  for (const key of [...FUNCTION_KEYS, ...triggers]) {
    const definition = functions[key]!;
    if (definition.role !== undefined) continue;
    const name = key
      .replace(/^./, (letter) => letter.toUpperCase())
      .replaceAll('-', 'Dash')
      .replaceAll('_', 'Underscore');
    const id = isDreyFunction(key) ? `${name}Role` : `${name}TriggerRole`;
    definition.role = id;
    const principals = usesScheduler(definition) ? [LAMBDA, 'scheduler.amazonaws.com'] : LAMBDA;
    roles[id] = roleOf(principals, [
      ...(storage ? storageStatements(key, storage) : []),
      ...statementsOf(key, functions, inVpc),
    ]);
  }
  return roles;
}

/** The framework has EventBridge Scheduler invoke a function under that function's own role. */
function usesScheduler({ events = [] }: FunctionDefinition): boolean {
  return events.some(
    ({ schedule }) => typeof schedule === 'object' && schedule.method === 'scheduler' && !schedule.roleArn,
  );
}

function statementsOf(key: string, functions: Functions, inVpc: boolean): object[] {
  const definition = functions[key]!;
  const { name, permissions = [], events = [] } = definition;
  const statements = [
    allow(['logs:CreateLogStream', 'logs:PutLogEvents'], [arn('logs', `log-group:/aws/lambda/${name}:*`)]),
  ];
  const invoked = [...INVOKES[isDreyFunction(key) ? key : 'trigger'], ...(usesScheduler(definition) ? [key] : [])];
  // By name, since a reference from the poller's role to the poller would be a cycle.
  const targets = invoked.map((target) => arn('lambda', `function:${functions[target]!.name}`));
  if (targets.length > 0) statements.push(allow(['lambda:InvokeFunction'], targets));
  if (key === 'poller') {
    statements.push(
      allow(['lambda:GetAccountSettings'], ['*']),
      allow(['lambda:GetFunctionConcurrency'], [arn('lambda', `function:${functions.worker!.name}`)]),
    );
  }
  const queues = events.flatMap(({ sqs }) => (sqs ? [typeof sqs === 'string' ? sqs : sqs.arn] : []));
  if (queues.length > 0)
    statements.push(allow(['sqs:ReceiveMessage', 'sqs:DeleteMessage', 'sqs:GetQueueAttributes'], queues));
  if (inVpc) statements.push(allow(NETWORK_ACTIONS, ['*']), denyToCode(NETWORK_ACTIONS, name));
  return [...statements, ...permissions];
}

function roleOf(Service: string | string[], Statement: object[]): Resource {
  const Version = '2012-10-17';
  const trust = { Effect: 'Allow', Principal: { Service }, Action: 'sts:AssumeRole' };
  return {
    Type: 'AWS::IAM::Role',
    Properties: {
      AssumeRolePolicyDocument: { Version, Statement: [trust] },
      Policies: [{ PolicyName: 'drey', PolicyDocument: { Version, Statement } }],
    },
  };
}

function allow(Action: string[], Resource: unknown[]): object {
  return { Effect: 'Allow', Action, Resource };
}

/** Only calls from the function's own code carry this key, so Lambda can still make them on its behalf. */
function denyToCode(Action: string[], name: string): object {
  const Condition = { ArnEquals: { 'lambda:SourceFunctionArn': [arn('lambda', `function:${name}`)] } };
  return { Effect: 'Deny', Action, Resource: ['*'], Condition };
}

function arn(service: string, resource: string): object {
  return { 'Fn::Sub': `arn:\${AWS::Partition}:${service}:\${AWS::Region}:\${AWS::AccountId}:${resource}` };
}
