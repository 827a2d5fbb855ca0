import type { z } from 'zod';
import type { AlgorithmState } from '../../core/protocol/state.ts';
import type { Service } from '../../engine/service/service.ts';
import { encodeState } from '../../tasks/values/state-json.ts';
import { Problem } from './problem.ts';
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

/** Whether the host can send a reply with this body. */
export type Fits = (body: string) => boolean;

export function stateJson(state: AlgorithmState, fits: Fits): string {
  const json = encodeState(state);
  if (fits(json)) return json;
  throw new Problem(
    422,
    'INVALID_VALUE',
    `Algorithm ${JSON.stringify(state.id)} is ${state.status}, but its state of ${Buffer.byteLength(json)} bytes is ` +
      'too large for a reply from Lambda. Read it with "drey status --hazelcast" ' +
      "from the cluster's network, or have the task store its " +
      'result elsewhere and return the key.',
  );
}

/** Only the service knows the cursor of a shorter page, so one that is too large is asked for again. */
export async function pageJson(service: Service, paging: Parameters<Service['list']>[0], fits: Fits): Promise<string> {
  for (let limit = paging?.limit; ;) {
    const { algorithms, next } = await service.list({ ...paging, limit });
    const json = listJson(algorithms, { next });
    if (fits(json)) return json;
    if (algorithms.length === 1) {
      return listJson(
        algorithms.map((state) => ({ ...state, result: null, resultOmitted: true })),
        { next },
      );
    }
    limit = Math.max(1, Math.floor(algorithms.length / 4));
  }
}

export function terminatedJson(states: AlgorithmState[], fits: Fits): string {
  for (let count = states.length; ; count = Math.floor(count / 2)) {
    const json = listJson(states.slice(0, count), { terminated: states.length });
    if (count === 0 || fits(json)) return json;
  }
}

function listJson(states: AlgorithmState[], rest: object): string {
  return `{"algorithms":[${states.map(encodeState).join(',')}],${JSON.stringify(rest).slice(1)}`;
}
