import { LambdaClient } from '@aws-sdk/client-lambda';
import { DreyError, isDreyError, messageOf } from '../../core/errors.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { retryOutage } from '../../core/timing.ts';
import { createClock } from '../../platform/host/environment.ts';
import { parseS3Location, s3Storage } from '../../platform/storage/s3.ts';
import { callAws, physicalIdOf } from './aws.ts';
import type { FunctionDefinition, Framework, Resource, ServiceDefinition } from './framework.ts';

const BUCKET = 'DreyStorage';
const PREFIX = 'drey';
/** Drey deletes what it stores. The lifecycle rule is for what it misses, and must outlast a run of several long delays. */
const SPARE_DAYS = 90;
const DAYS_MAX = 36_500;
const DAY_MS = 24 * 60 * 60 * 1000;

/** Where a deployment's storage is, as CloudFormation would spell it. */
export interface DeployedStorage {
  location: unknown;
  /** Undefined for a folder. */
  bucket?: { name: string; prefix: string };
  isOwn?: boolean;
}

/** The configured storage, or else a bucket of the service's own. */
export function chooseStorage(
  service: ServiceDefinition,
  configured: string | undefined,
  isLocal: boolean,
): DeployedStorage | undefined {
  if (configured === undefined) {
    if (service.custom?.drey?.bucket === false) return undefined;
    const name = `\${${BUCKET}}`;
    return { location: { 'Fn::Sub': `s3://${name}/${PREFIX}` }, bucket: { name, prefix: `${PREFIX}/` }, isOwn: true };
  }
  const s3 = parseS3Location(configured);
  if (s3) return { location: configured, bucket: { name: s3.bucket, prefix: s3.prefix } };
  if (isLocal || configured.startsWith('/mnt/')) return { location: configured };
  throw new DreyError(
    'INVALID_CONFIG',
    `storage is the folder ${configured}, which Lambda cannot see. Leave it unset, and the deploy makes a bucket. ` +
      'Or name an s3:// URL, or a file system that every function mounts under /mnt.',
  );
}

/** What a function may do in the bucket. A worker runs the app's code, so it is kept from the archive. */
export function storageStatements(key: string, { bucket }: DeployedStorage): object[] {
  if (!bucket) return [];
  const arn = (rest: string): object => ({ 'Fn::Sub': `arn:\${AWS::Partition}:s3:::${bucket.name}${rest}` });
  const isWorker = key === 'worker';
  const Action = ['s3:GetObject', 's3:PutObject', ...(isWorker ? [] : ['s3:DeleteObject'])];
  return [
    { Effect: 'Allow', Action, Resource: [arn(`/${bucket.prefix}${isWorker ? '*/runs/*' : '*'}`)] },
    // Without it, S3 answers for a missing object as for a forbidden one.
    { Effect: 'Allow', Action: ['s3:ListBucket'], Resource: [arn('')] },
  ];
}

/** The bucket, and its policy. That admits the functions in `withOwnRole`, whose roles a deploy cannot change. */
export function bucketResources(
  storage: DeployedStorage,
  withOwnRole: [string, FunctionDefinition][],
  retentionMs: number,
  isLocal: boolean,
): Record<string, Resource> {
  const blocks = ['BlockPublicAcls', 'BlockPublicPolicy', 'IgnorePublicAcls', 'RestrictPublicBuckets'];
  const Properties = {
    PublicAccessBlockConfiguration: Object.fromEntries(blocks.map((block) => [block, true])),
    BucketEncryption: {
      ServerSideEncryptionConfiguration: [{ ServerSideEncryptionByDefault: { SSEAlgorithm: 'AES256' } }],
    },
    LifecycleConfiguration: {
      Rules: [
        {
          Id: 'leftovers',
          Status: 'Enabled',
          Prefix: `${PREFIX}/`,
          ExpirationInDays: Math.min(Math.ceil(retentionMs / DAY_MS) + SPARE_DAYS, DAYS_MAX),
        },
      ],
    },
  };
  const bucket = { [BUCKET]: { Type: 'AWS::S3::Bucket', Properties } };
  // The emulator is reached without TLS, and checks no role.
  if (isLocal) return bucket;
  const inClear = {
    Effect: 'Deny',
    Principal: '*',
    Action: 's3:*',
    Resource: ['', '/*'].map((rest) => ({ 'Fn::Sub': `\${${BUCKET}.Arn}${rest}` })),
    Condition: { Bool: { 'aws:SecureTransport': 'false' } },
  };
  const grants = withOwnRole.flatMap(([key, { role }]) => {
    const AWS = typeof role === 'string' && !role.startsWith('arn:') ? { 'Fn::GetAtt': [role, 'Arn'] } : role;
    return storageStatements(key, storage).map((statement) => ({ ...statement, Principal: { AWS } }));
  });
  const PolicyDocument = { Version: '2012-10-17', Statement: [inClear, ...grants] };
  return {
    ...bucket,
    [`${BUCKET}Policy`]: { Type: 'AWS::S3::BucketPolicy', Properties: { Bucket: { Ref: BUCKET }, PolicyDocument } },
  };
}

/** CloudFormation deletes only an empty bucket. A service from before it had one, or with none, is left as it is. */
export async function emptyBucket(framework: Framework): Promise<void> {
  const bucket = await physicalIdOf(framework, BUCKET).catch((error: unknown) => {
    if (!/does not exist|not found/i.test(messageOf(error))) throw error;
  });
  if (!bucket || (await isKept(framework))) return;
  // A client resolves the framework's settings to keys and a region.
  const { config } = new LambdaClient(await framework.getProvider('aws').getAwsSdkV3Config());
  const storage = s3Storage(`s3://${bucket}`, config.credentials, {
    ...process.env,
    AWS_REGION: await config.region(),
  });
  try {
    await retryOutage(createClock(), THRESHOLDS.outageMsMax, () => storage.removeAll(''));
  } catch (error) {
    if (!isDreyError(error) || !error.message.includes('NoSuchBucket')) throw error;
  }
}

/** Whether the removal will leave the bucket. The framework looks at a stack's protection only after Drey's turn. */
async function isKept(framework: Framework): Promise<boolean> {
  const StackName = framework.getProvider('aws').naming.getStackName();
  const ask = (command: string): Promise<unknown> =>
    callAws(framework, 'cloudformation', 'CloudFormationClient', command, { StackName });
  const { Stacks } = (await ask('DescribeStacksCommand')) as { Stacks: { EnableTerminationProtection?: boolean }[] };
  if (Stacks[0]?.EnableTerminationProtection) return true;
  // The deployed template decides, whatever serverless.yml says now.
  const { TemplateBody } = (await ask('GetTemplateCommand')) as { TemplateBody: string };
  const { Resources } = JSON.parse(TemplateBody) as { Resources: Record<string, { DeletionPolicy?: unknown }> };
  return (Resources[BUCKET]?.DeletionPolicy ?? 'Delete') !== 'Delete';
}
