import type { z } from 'zod';
import type { AlgorithmState } from '../../core/protocol/state.ts';
import type { Service } from '../../engine/service/service.ts';
import { encodeState } from '../../tasks/values/state-json.ts';
import { STORED_REPLY } from './limits.ts';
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
  replyBytesMax: number;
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

export function stateReply(
  call: Pick<Call<never, never>, 'service' | 'fits'>,
  state: AlgorithmState,
  rest?: Omit<Reply, 'body'>,
): Promise<Reply> {
  const body = encodeState(state);
  const refusal =
    `Algorithm ${JSON.stringify(state.id)} is ${state.status}, but its state of ${Buffer.byteLength(body)} bytes is ` +
    'too large for a reply from Lambda, and it has no storage. Read it with "drey status --hazelcast" from the cluster\'s network.';
  return replyOrLink(call, state.id, { ...rest, body }, refusal);
}

/** A reply about an algorithm, or a redirect to a copy in its storage if the host cannot send that much. */
export async function replyOrLink(
  { service, fits }: Pick<Call<never, never>, 'service' | 'fits'>,
  id: string,
  reply: Reply,
  refusal: string,
): Promise<Reply> {
  if (fits(reply.body)) return reply;
  const location = await (await service()).link?.(id, reply.body);
  if (location === undefined) throw new Problem(422, 'INVALID_VALUE', refusal);
  return { status: 303, headers: { location, [STORED_REPLY]: 'true' }, body: '{}' };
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
