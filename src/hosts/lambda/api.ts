import { createLogger } from '../../platform/host/logger.ts';
import { tokenGuard } from '../../web/http/access.ts';
import { createApi } from '../../web/http/api.ts';
import { lambdaHandler, type LambdaHandler } from './handler.ts';
import { lambdaService } from './service.ts';

/** Lambda's limit of 6 MiB, less room for the headers. */
const REPLY_BYTES_MAX = 6_250_000;

/** What the handler reads of a proxy event of API Gateway's REST API. */
export interface ApiEvent {
  httpMethod: string;
  /** Without the stage, and still percent-encoded. */
  path: string;
  headers?: Record<string, string | undefined> | null;
  queryStringParameters?: Record<string, string | undefined> | null;
  body?: string | null;
  isBase64Encoded?: boolean;
  requestContext?: { path?: string };
}

export interface ApiResult {
  statusCode: number;
  headers: Record<string, string>;
  body: string;
}

/**
 * The HTTP API. It demands the token in `DREY_API_TOKEN`, and refuses every request if there is none. It asks the worker
 * function about the app's tasks, unless it is given the `app` itself.
 */
export function apiHandler(options: { app?: object } = {}): LambdaHandler<ApiEvent, ApiResult> {
  const api = createApi({
    service: lambdaService(options.app),
    guard: tokenGuard(process.env.DREY_API_TOKEN),
    log: createLogger(),
    replyBytesMax: REPLY_BYTES_MAX,
  });
  return lambdaHandler(async (event: ApiEvent): Promise<ApiResult> => {
    const response = await api(requestOf(event), rootOf(event));
    return { statusCode: response.status, headers: Object.fromEntries(response.headers), body: await response.text() };
  });
}

function requestOf({ httpMethod, path, headers, queryStringParameters, body, isBase64Encoded }: ApiEvent): Request {
  const url = new URL('https://gateway.invalid');
  // The setter would take a backslash for a slash.
  url.pathname = path.replaceAll('\\', '%5C');
  for (const [name, value] of Object.entries(queryStringParameters ?? {})) url.searchParams.set(name, value ?? '');
  // The gateway passes on headers that a Request throws on, and the API needs none of those.
  const readable = Object.entries(headers ?? {}).filter(
    (header): header is [string, string] => /^[\w-]+$/.test(header[0]) && /^[\t -~]+$/.test(header[1] ?? ''),
  );
  const bytes = httpMethod === 'POST' && body ? Buffer.from(body, isBase64Encoded ? 'base64' : 'utf8') : null;
  return new Request(url, { method: httpMethod, headers: readable, body: bytes });
}

/** Relative, because the event does not hold all of the prefix that a proxy or LocalStack puts before the path. */
function rootOf({ path, requestContext }: ApiEvent): string {
  // At /STAGE with no slash after it, "./" would leave the stage.
  const stage = path.length <= 1 ? /[^/]+$/.exec(requestContext?.path ?? '')?.[0] : undefined;
  return stage === undefined ? './' : `./${stage}/`;
}
