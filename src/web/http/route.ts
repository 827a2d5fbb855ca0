import type { z } from 'zod';
import type { Service } from '../../engine/service/service.ts';
import type { Fits } from './replies.ts';
import type { ReplyName } from './schemas.ts';

/** A request that has passed its route's schemas. */
export interface Call<Query, Body> {
  /** Empty unless the path holds one. */
  id: string;
  query: Query;
  body: Body;
  /** The API's root, as a reference from the request's URL. It ends in a slash. */
  root: string;
  /** Connects, if need be. */
  service(this: void): Promise<Service>;
  fits: Fits;
}

export interface Reply {
  body: string;
  /** Default: 200. */
  status?: number;
  headers?: Record<string, string>;
}

/** One operation: what serves it, what checks its requests and what describes it. */
export interface Route<Query extends z.ZodObject = z.ZodObject, Body extends z.ZodObject = z.ZodObject> {
  name: string;
  method: 'GET' | 'POST' | 'DELETE';
  /** As OpenAPI writes it. */
  path: string;
  summary: string;
  query?: Query;
  body?: Body;
  /** A page holds no data, so it needs no token, and ignores its query. */
  gives: ReplyName | 'page';
  /** The meaning of each status, but for those that any route can give. */
  statuses: Record<number, string>;
  handle(call: Call<z.output<Query>, z.output<Body>>): Promise<Reply> | Reply;
}

/** Gives `handle` the types of the schemas. */
export function route<Query extends z.ZodObject, Body extends z.ZodObject>(definition: Route<Query, Body>): Route {
  return definition as Route;
}
