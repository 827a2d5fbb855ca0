import { Hono } from 'hono';
import { z } from 'zod';
import type { Logger } from '../../core/environment.ts';
import { DreyError } from '../../core/errors.ts';
import type { Service } from '../../engine/service/service.ts';
import type { Guard } from './access.ts';
import { DEADLINE_MS } from './limits.ts';
import { Problem, problemResponse } from './problem.ts';
import type { Fits, Route } from './route.ts';
import { readBody, readId, readQuery } from './request.ts';
import { createRoutes } from './routes.ts';

export interface ApiSetup {
  /** Called only for a request that has passed every check. */
  service(this: void): Promise<Service>;
  guard: Guard;
  log: Logger;
  /** Default: any reply fits. */
  replyBytesMax?: number;
  deadlineMs?: number;
}

/** `root` is the API's root as a reference from the request's URL, for a host that serves it behind a prefix. */
export type Api = (request: Request, root?: string) => Promise<Response>;

export function createApi({ service, guard, log, replyBytesMax = Infinity, deadlineMs = DEADLINE_MS }: ApiSetup): Api {
  // On Lambda the body travels as a string inside JSON, so its escapes count.
  const fits: Fits = (body) => replyBytesMax === Infinity || Buffer.byteLength(JSON.stringify(body)) <= replyBytesMax;
  const noQuery = z.strictObject({});
  const serve = async (route: Route, request: Request, root: string): Promise<Response> => {
    guard(request, route.gives === 'page');
    const url = new URL(request.url);
    const id = route.path.includes('{id}') ? readId(url) : '';
    const query = route.gives === 'page' ? {} : readQuery(url, route.query ?? noQuery);
    const body = route.body ? await readBody(request, route.body) : {};
    const reply = await within(deadlineMs, route.handle({ id, query, body, root, service, fits, replyBytesMax }));
    const headers = { 'content-type': 'application/json', ...reply.headers };
    return new Response(reply.body, { status: reply.status ?? 200, headers });
  };

  // Routed on the path as it was sent, so that an id is decoded exactly once.
  const app = new Hono<{ Bindings: { root: string } }>({ getPath: (request) => new URL(request.url).pathname });
  const routes = createRoutes();
  for (const route of routes) app.on(route.method, patternOf(route), ({ req, env }) => serve(route, req.raw, env.root));
  for (const pattern of new Set(routes.map(patternOf))) {
    const methods = routes.filter((route) => patternOf(route) === pattern).map(({ method }) => method);
    const allow = [...methods, ...(methods.includes('GET') ? ['HEAD'] : [])].join(', ');
    app.all(pattern, ({ req }) => {
      guard(req.raw, false);
      throw new Problem(405, 'INVALID_ARGUMENT', `This route takes ${allow}, not ${req.method}.`, { allow });
    });
  }
  app.all('*', ({ req }) => {
    guard(req.raw, false);
    // Not NOT_FOUND, which tells a client that an algorithm is gone.
    throw new Problem(
      404,
      'INVALID_ARGUMENT',
      `There is no route ${req.path.slice(0, 200)}. GET /openapi.json lists the routes.`,
    );
  });
  app.onError((error) => problemResponse(error, log));

  return async (request, root = '/') => {
    const response = await app.fetch(request, { root });
    response.headers.set('cache-control', 'no-store');
    response.headers.set('x-content-type-options', 'nosniff');
    return response;
  };
}

function patternOf({ path }: Route): string {
  return path.replace('{id}', ':id');
}

function within<T>(deadlineMs: number, work: Promise<T> | T): Promise<T> {
  let timer: NodeJS.Timeout;
  const late = new Promise<never>((_, reject) => {
    const message =
      `The cluster did not answer within ${deadlineMs / 1000} s. The request may yet take effect: ` +
      'a start is safe to repeat if it has an id.';
    timer = setTimeout(() => reject(new DreyError('UNAVAILABLE', message)), deadlineMs);
  });
  return Promise.race([work, late]).finally(() => clearTimeout(timer));
}
