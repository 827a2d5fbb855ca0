import { resolve } from 'node:path';
import { DreyError, messageOf } from '../../core/errors.ts';
import { clientFor, resolveConfig } from '../../platform/config/config.ts';
import { checkTaskLimit, type Deployment } from '../lambda/deployment.ts';
import { describeApp } from '../local/worker-process.ts';
import { alarmsOf } from './alarms.ts';
import { bucketResources, chooseStorage } from './bucket.ts';
import { FUNCTION_KEYS, type DreyFunctions, type Framework, type ServiceDefinition, type Vpc } from './framework.ts';
import { assignRoles } from './roles.ts';
import { completeTrigger } from './triggers.ts';

/** It leaves room in an account's default concurrency, and caps the spending. */
const AWS_WORKERS = 800;
const LOCAL_WORKERS = 8;
const LOCAL_MEMBERS = ['127.0.0.1:5701'];
const FRAMEWORK_TIMEOUT_SECONDS = 6;
const ENVIRONMENT_BYTES_MAX = 4096;

/** Completes the service's definition, or refuses one that could not work. */
export async function configure(
  { service, serviceDir }: Framework,
  triggers: string[],
  isLocal: boolean,
): Promise<void> {
  const { provider } = service;
  const functions = functionsOf(service);
  const { api, poller, worker, terminator } = functions;
  const config = await resolveConfig({}, process.env, serviceDir);
  const { settings, hazelcast } = config;
  const { workers = isLocal ? LOCAL_WORKERS : AWS_WORKERS, logLevel, apiToken } = config.given;
  if (apiToken && !api.environment?.DREY_API_TOKEN) api.environment = { ...api.environment, DREY_API_TOKEN: apiToken };
  const vpc = isLocal ? undefined : vpcOf(provider.vpc);

  const missing = [
    !api.environment?.DREY_API_TOKEN && 'DREY_API_TOKEN, a long random secret that callers of the API will send',
    !isLocal && !hazelcast && 'DREY_HAZELCAST, the HOST:PORT of the cluster (or its members in drey.yaml)',
    vpc && !vpc.subnetIds && 'DREY_SUBNET_IDS, the subnets from which the functions reach the cluster',
    vpc && !vpc.securityGroupIds && 'DREY_SECURITY_GROUP_IDS, the security groups that the cluster admits',
  ].filter((line) => typeof line === 'string');
  if (missing.length > 0) throw refusal(`Drey cannot be deployed until you set:\n  ${missing.join('\n  ')}`);

  const workerTimeoutMs = (worker.timeout ?? provider.timeout ?? FRAMEWORK_TIMEOUT_SECONDS) * 1000;
  await checkTasks(service, serviceDir, workerTimeoutMs);

  const DREY_DEPLOYMENT = JSON.stringify({
    settings: { ...settings, storage: undefined },
    hazelcast: hazelcast ?? clientFor(config, LOCAL_MEMBERS),
    functions: { poller: poller.name, worker: worker.name, terminator: terminator.name },
    workers,
    workerTimeoutMs,
  } satisfies Deployment);
  if (Buffer.byteLength(DREY_DEPLOYMENT) > ENVIRONMENT_BYTES_MAX) {
    throw refusal(
      `The configuration is over the ${ENVIRONMENT_BYTES_MAX} bytes that Lambda allows. Shorten hazelcast.`,
    );
  }
  const storage = chooseStorage(service, settings.storage, isLocal);
  const keys = [...FUNCTION_KEYS, ...triggers];
  const withOwnRole = Object.entries(service.functions).filter(
    ([key, { role }]) => keys.includes(key) && role !== undefined,
  );
  const logging = logLevel && { DREY_LOG_LEVEL: logLevel };
  for (const key of keys) {
    const definition = service.functions[key]!;
    definition.environment = {
      ...logging,
      ...definition.environment,
      DREY_DEPLOYMENT,
      ...(storage && { DREY_DEPLOYED_STORAGE: storage.location }),
    };
  }
  for (const key of triggers) completeTrigger(service.functions[key]!, service);
  for (const key of keys) checkEnvironment(key, { ...provider.environment, ...service.functions[key]!.environment });
  provider.vpc = vpc;
  // The local stage runs no CloudWatch.
  const alarms = isLocal ? {} : alarmsOf(functions, service.custom?.drey?.alarmActions);
  service.resources ??= {};
  service.resources.Resources = {
    ...assignRoles(service.functions, triggers, !isLocal, storage),
    ...(storage?.isOwn && bucketResources(storage, withOwnRole, settings.retentionMs, isLocal)),
    ...alarms,
    ...service.resources.Resources,
  };
}

/** Lambda's limit is on all of a function's variables. A value that only CloudFormation knows counts as empty. */
function checkEnvironment(key: string, variables: Record<string, unknown>): void {
  const texts = Object.entries(variables)
    .flat()
    .filter((text) => typeof text === 'string');
  const bytes = Buffer.byteLength(texts.join(''));
  if (bytes <= ENVIRONMENT_BYTES_MAX) return;
  throw refusal(
    `The ${key} function's variables, with Drey's own, take ${bytes} bytes, and Lambda allows ${ENVIRONMENT_BYTES_MAX}. ` +
      'Shorten its environment, or hazelcast in drey.yaml.',
  );
}

function functionsOf({ functions }: ServiceDefinition): DreyFunctions {
  const absent = FUNCTION_KEYS.filter((key) => !functions[key]?.handler);
  if (absent.length === 0) return functions as DreyFunctions;
  throw refusal(`serverless.yml needs a handler for each of these functions: ${absent.join(', ')}.`);
}

function vpcOf(given: Vpc = {}): Vpc {
  const listIn = (name: string): string[] | undefined => process.env[name]?.match(/[^\s,]+/g) ?? undefined;
  return {
    ...given,
    subnetIds: given.subnetIds ?? listIn('DREY_SUBNET_IDS'),
    securityGroupIds: given.securityGroupIds ?? listIn('DREY_SECURITY_GROUP_IDS'),
  };
}

/** Loads the app on this machine, with the variables that the worker function will have. */
async function checkTasks(service: ServiceDefinition, serviceDir: string, workerTimeoutMs: number): Promise<void> {
  const app = service.custom?.drey?.app;
  if (!app) throw refusal('serverless.yml names no app. Set custom.drey.app to the module that exports your tasks.');
  const variables = Object.entries({ ...service.provider.environment, ...service.functions.worker?.environment })
    .filter(([name]) => name !== 'NODE_OPTIONS')
    .map(([name, value]) => [name, typeof value === 'string' ? value : JSON.stringify(value)] as const);
  try {
    const { kinds } = await describeApp(resolve(serviceDir, app), Object.fromEntries(variables));
    for (const kind of kinds) checkTaskLimit(kind, workerTimeoutMs);
  } catch (error) {
    // Only CloudFormation knows such a value, so the app may well load on Lambda. The deploy's last check will tell.
    const isDeferred = variables.some(([, value]) => /^\{"(Ref|Fn::\w+)":|\{\{resolve:/.test(value));
    if (!isDeferred || !messageOf(error).includes('threw while loading')) throw error;
  }
}

function refusal(message: string): DreyError {
  return new DreyError('INVALID_CONFIG', message);
}
