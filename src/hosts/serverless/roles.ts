import { FUNCTION_KEYS, type DreyFunctions, type FunctionKey, type Resource } from './framework.ts';

const INVOKES: Record<FunctionKey, FunctionKey[]> = {
  api: ['poller', 'worker'],
  poller: ['poller', 'worker', 'terminator'],
  worker: [],
  terminator: ['poller'],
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

/** Gives a role to each function that names none of its own. Returns the roles by their logical ids. */
export function assignRoles(functions: DreyFunctions, inVpc: boolean): Record<string, Resource> {
  const roles: Record<string, Resource> = {};
  for (const key of FUNCTION_KEYS) {
    if (functions[key].role !== undefined) continue;
    const id = `${key.replace(/^./, (letter) => letter.toUpperCase())}Role`;
    functions[key].role = id;
    roles[id] = roleOf(statementsOf(key, functions, inVpc));
  }
  return roles;
}

function statementsOf(key: FunctionKey, functions: DreyFunctions, inVpc: boolean): object[] {
  const { name, permissions = [] } = functions[key];
  const statements = [
    allow(['logs:CreateLogStream', 'logs:PutLogEvents'], [arn('logs', `log-group:/aws/lambda/${name}:*`)]),
  ];
  // By name, since a reference from the poller's role to the poller would be a cycle.
  const targets = INVOKES[key].map((target) => arn('lambda', `function:${functions[target].name}`));
  if (targets.length > 0) statements.push(allow(['lambda:InvokeFunction'], targets));
  if (key === 'poller') {
    statements.push(
      allow(['lambda:GetAccountSettings'], ['*']),
      allow(['lambda:GetFunctionConcurrency'], [arn('lambda', `function:${functions.worker.name}`)]),
    );
  }
  if (inVpc) statements.push(allow(NETWORK_ACTIONS, ['*']), denyToCode(NETWORK_ACTIONS, name));
  return [...statements, ...permissions];
}

function roleOf(Statement: object[]): Resource {
  const Version = '2012-10-17';
  const trust = { Effect: 'Allow', Principal: { Service: 'lambda.amazonaws.com' }, Action: 'sts:AssumeRole' };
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
