import { Ajv2020 } from 'ajv/dist/2020.js';
import { expect } from 'vitest';

export interface CallOptions {
  /** Text and bytes are sent as they are, and anything else as JSON. */
  body?: unknown;
  /** These win over the token and the content type. */
  headers?: Record<string, string>;
}

/** Gives a function that fails unless a response is one that the document promises, and returns its parsed body. */
export function openApiChecker(document: any) {
  const ajv = new Ajv2020({ strict: false }).addSchema(document, 'api');
  return async (method: string, path: string, response: Response): Promise<any> => {
    const text = await response.text();
    const label = `${method} ${path.slice(0, 100)} gave ${response.status} ${text.slice(0, 300)}`;
    const template = path.split('?')[0]!.replace(/^\/algorithms\/[^/]+/, '/algorithms/{id}');
    const operations = document.paths[template];
    const problem = { content: { 'application/problem+json': { schema: { $ref: '#/components/schemas/Problem' } } } };
    const outside = { 401: problem, 403: problem, [operations ? 405 : 404]: problem };
    const promised = (operations?.[method.toLowerCase()]?.responses ?? outside)[response.status];
    expect(promised, `${label}: an undocumented status`).toBeDefined();
    const type = response.headers.get('content-type')?.split(';')[0] ?? '';
    expect(Object.keys(promised.content), label).toContain(type);
    for (const name of Object.keys(promised.headers ?? {})) expect(response.headers.has(name), label).toBe(true);
    if (!type.endsWith('json')) return text;
    const body = JSON.parse(text);
    const validate = ajv.getSchema(`api${promised.content[type].schema.$ref}`)!;
    expect(validate(body) ? [] : validate.errors, label).toEqual([]);
    if (response.status >= 400) expect(body.status, label).toBe(response.status);
    return body;
  };
}

/** Gives `call(method, path, options)` for the API at `url`, which checks each response against that API's document. */
export async function checkedApi(url: string, token?: string, send: (request: Request) => Promise<Response> = fetch) {
  const base = url.replace(/\/$/, '');
  const authorization: Record<string, string> = token ? { authorization: `Bearer ${token}` } : {};
  const described = await send(new Request(`${base}/openapi.json`, { headers: authorization }));
  expect(described.status, 'GET /openapi.json').toBe(200);
  const check = openApiChecker(await described.json());
  return async (method: string, path: string, { body, headers }: CallOptions = {}) => {
    const isRaw = body === undefined || typeof body === 'string' || body instanceof Uint8Array;
    const type: Record<string, string> = body === undefined ? {} : { 'content-type': 'application/json' };
    const response = await send(
      new Request(base + path, {
        method,
        headers: { ...authorization, ...type, ...headers },
        body: isRaw ? (body as string | undefined) : JSON.stringify(body),
      }),
    );
    return { status: response.status, headers: response.headers, body: await check(method, path, response) };
  };
}

export type CheckedApi = Awaited<ReturnType<typeof checkedApi>>;
