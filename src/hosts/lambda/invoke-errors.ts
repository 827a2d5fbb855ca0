import { isDreyError, messageOf } from '../../core/errors.ts';

/** What an error of Lambda's Invoke says of the batch that was sent. */
export type Meaning =
  /** Nothing ran, and a later try may work. */
  | 'passing'
  /** Nothing ran, and nothing will until someone changes the deployment. */
  | 'lasting'
  /** Lambda will not take this batch, but may take others. */
  | 'batch'
  /** It may have run. */
  | 'unknown';

export interface InvokeError {
  meaning: Meaning;
  /** The cause and the way out. */
  message: string;
}

type Advised = [meaning: Meaning, advice: string];

const STARTING = 'Lambda is preparing the function, which can take minutes after a deploy or after weeks idle.';
const STATE = 'Check its state with "aws lambda get-function", and deploy again.';
const NETWORK = "Check the function's subnets, security groups and role, and the VPC's quotas.";
const FILE_SYSTEM = "Check the function's file system and its mount targets.";
const THROTTLED: Advised = ['passing', "Raise the account's concurrency quota, or see what else uses it."];
const RESERVED: Advised = ['passing', "Raise or remove the worker function's reserved concurrency."];
const UNREACHABLE: Advised = ['passing', "The poller's subnets need a route to Lambda's API: an endpoint or a NAT."];
const DENIED: Advised = ['lasting', "Check that the poller's role may invoke the worker function."];

/** Every error that the SDK lists for Invoke, without the ending "Exception". The status misleads: some 502s pass. */
const GROUPS: [names: string, ...Advised][] = [
  ['TooManyRequests ServiceQuotaExceeded', ...THROTTLED],
  ['CodeArtifactUserPending ENINotReady ResourceConflict ResourceNotReady SnapStartNotReady', 'passing', STARTING],
  ['CodeArtifactUserDeleted SnapStartRegenerationFailure SnapStartTimeout', 'passing', STATE],
  ['EC2Throttled EC2Unexpected ENILimitReached SubnetIPAddressLimitReached', 'passing', NETWORK],
  ['EFSMountConnectivity EFSMountTimeout S3FilesMountConnectivity S3FilesMountTimeout', 'passing', FILE_SYSTEM],
  ['EFSMountFailure S3FilesMountFailure', 'lasting', FILE_SYSTEM],
  ['EC2AccessDenied InvalidSecurityGroupID InvalidSubnetID', 'lasting', NETWORK],
  ['KMSAccessDenied KMSDisabled KMSInvalidState KMSNotFound', 'lasting', "Check the function's KMS key."],
  ['InvalidRuntime RuntimeAliasDeleted RuntimeVersionDeleted', 'lasting', 'Deploy with a supported runtime.'],
  ['CodeArtifactUserFailed InvalidZipFile NoPublishedVersion ResourceNotFound SnapStart', 'lasting', STATE],
  ['InvalidParameterValue ModeNotSupported UnsupportedMediaType', 'lasting', STATE],
  ['RecursiveInvocation', 'lasting', 'Set "recursiveLoop: Allow" on each function in serverless.yml.'],
  ['RequestTooLarge SerializedRequestEntityTooLarge', 'batch', "Make the tasks' inputs smaller."],
  ['DurableExecutionAlreadyStarted InvalidRequestContent', 'batch', STATE],
  ['EFSIO', 'batch', FILE_SYSTEM],
  ['Service', 'unknown', "See AWS's Health Dashboard."],
];

export const INVOKE_ERRORS: ReadonlyMap<string, Advised> = new Map(
  GROUPS.flatMap(([names, ...advised]) => names.split(' ').map((name) => [`${name}Exception`, advised] as const)),
);

interface SdkError {
  name?: string;
  code?: string;
  Reason?: string;
  $metadata?: { httpStatusCode?: number };
}

export function readInvokeError(error: unknown): InvokeError {
  const opening = 'The worker function could not be invoked';
  if (isDreyError(error)) return { meaning: 'batch', message: `${opening}: ${error.message}` };
  const { name = 'Error', code, Reason } = error as SdkError;
  // Further lines of a signature's error quote the request, with its session token.
  const detail = messageOf(error).split('\n', 1)[0]!.slice(0, 500).replace(/\.$/, '');
  const [meaning, advice] = advisedFor(error as SdkError, detail);
  return { meaning, message: `${opening} (${Reason ?? code ?? name}): ${detail}. ${advice}`.trimEnd() };
}

function advisedFor({ name = '', code = '', Reason, $metadata }: SdkError, detail: string): Advised {
  if (Reason?.startsWith('Reserved')) return RESERVED;
  const listed = INVOKE_ERRORS.get(name);
  if (listed) return listed;
  if (/^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|ENETUNREACH)$/.test(code)) return UNREACHABLE;
  // The SDK gives a reset the same name as this timeout.
  if (detail.includes('did not establish a connection')) return UNREACHABLE;
  const status = $metadata?.httpStatusCode ?? 0;
  if (status === 429) return THROTTLED;
  if (status === 401 || status === 403) return DENIED;
  return status >= 400 && status < 500 ? ['lasting', STATE] : ['unknown', ''];
}
