import { setMaxListeners } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { ulid } from 'ulid';
import { DreyError, isDreyError } from '../../core/errors.ts';
import type { AlgorithmState, WorkerStats } from '../../core/protocol/state.ts';
import type {
  AlgorithmDetails,
  AlgorithmPage,
  OutputPage,
  Service,
  StartRequest,
  TaskSummary,
} from '../../engine/service/service.ts';
import { checkId } from '../../engine/service/start.ts';
import { encodeUnbounded, encodeValue } from '../../tasks/values/codec.ts';
import { fromTagged } from '../../tasks/values/tagging.ts';
import { BODY_BYTES_MAX, WAIT_SECONDS_MAX } from '../../web/http/limits.ts';
import { bodyTooLarge } from '../../web/http/problem.ts';
import type { Endpoint } from './endpoint.ts';
import { exchange, type HttpReply, type HttpRequest } from './http-exchange.ts';

/** Longer than the gateway's own timeout, so that the caller gets the gateway's error. */
const TIMEOUT_MS = 32_000;
const PAUSES_MS = [200, 1000];

/** The service, for a process that reaches a deployment or `drey dev` over HTTP. */
export class HttpService implements Service {
  private readonly endpoint: Endpoint;
  private readonly timeoutMs: number;
  private readonly controller = new AbortController();

  constructor(endpoint: Endpoint, timeoutMs: number = TIMEOUT_MS) {
    this.endpoint = endpoint;
    this.timeoutMs = timeoutMs;
    setMaxListeners(0, this.controller.signal);
  }

  async start({ input, ...request }: StartRequest): Promise<{ state: AlgorithmState; created: boolean }> {
    // With the id chosen here, a start whose reply was lost can be sent again.
    const id = request.id === undefined ? ulid() : checkId(request.id);
    const encoded = encodeValue(input, `The input of task "${request.task}"`);
    const body = `${JSON.stringify({ ...request, id }).slice(0, -1)},"input":${encoded}}`;
    if (Buffer.byteLength(body) > BODY_BYTES_MAX) throw bodyTooLarge();
    try {
      const { status, json } = await this.retryOutage({
        method: 'POST',
        path: '/algorithms',
        body,
        expects: 'tasksAdded',
      });
      return { state: stateOf(json), created: status === 202 || request.id === undefined };
    } catch (error) {
      if (!isDreyError(error, 'UNAVAILABLE')) throw error;
      const advice = `To be sure of one run, start it again with the id ${JSON.stringify(id)}.`;
      throw new DreyError('UNAVAILABLE', `${error.message} ${advice}`);
    }
  }

  async state(id: string, waitMs: number = 0): Promise<AlgorithmState> {
    for (let leftMs = waitMs; ; leftMs -= 1000 * WAIT_SECONDS_MAX) {
      const query = leftMs > 0 ? `?wait=${Math.min(leftMs / 1000, WAIT_SECONDS_MAX)}` : '';
      const state = stateOf(await this.get(pathOf(id) + query, 'tasksAdded'));
      if (state.status !== 'STARTED' || leftMs <= 1000 * WAIT_SECONDS_MAX) return state;
    }
  }

  details(id: string): Promise<AlgorithmDetails> {
    return this.get(`${pathOf(id)}/details`, 'work') as Promise<AlgorithmDetails>;
  }

  async outputs(id: string, cursor?: string, waitMs: number = 0): Promise<OutputPage> {
    const query = new URLSearchParams({ wait: String(Math.min(waitMs / 1000, WAIT_SECONDS_MAX)) });
    if (cursor !== undefined) query.set('cursor', cursor);
    const page = (await this.get(`${pathOf(id)}/outputs?${query.toString()}`, 'outputs')) as OutputPage;
    return { outputs: page.outputs.map((json) => encodeUnbounded(fromTagged(json))), next: page.next };
  }

  async list({ limit, cursor }: { limit?: number; cursor?: string } = {}): Promise<AlgorithmPage> {
    const query = new URLSearchParams();
    if (limit !== undefined) query.set('limit', String(limit));
    if (cursor !== undefined) query.set('cursor', cursor);
    const { algorithms, next } = (await this.get(`/algorithms?${query.toString()}`, 'algorithms')) as AlgorithmPage;
    return { algorithms: algorithms.map(stateOf), next };
  }

  async terminate(id: string): Promise<AlgorithmState> {
    return stateOf((await this.retryOutage({ method: 'DELETE', path: pathOf(id), expects: 'tasksAdded' })).json);
  }

  /** Sent once: a second try could end algorithms that started after the first. */
  async terminateAll(): Promise<AlgorithmState[]> {
    const { json } = await this.send({ method: 'DELETE', path: '/algorithms', expects: 'algorithms' });
    return (json as AlgorithmPage).algorithms.map(stateOf);
  }

  /** Sent once: a second try could run the tasks a third time. */
  async retry(id: string): Promise<AlgorithmState> {
    return stateOf((await this.send({ method: 'POST', path: `${pathOf(id)}/retry`, expects: 'tasksAdded' })).json);
  }

  async discard(id: string): Promise<AlgorithmState> {
    return stateOf(
      (await this.retryOutage({ method: 'POST', path: `${pathOf(id)}/discard`, expects: 'tasksAdded' })).json,
    );
  }

  workers(): Promise<WorkerStats[]> {
    return this.get('/workers', 'length') as Promise<WorkerStats[]>;
  }

  tasks(): Promise<TaskSummary[]> {
    return this.get('/tasks', 'length') as Promise<TaskSummary[]>;
  }

  async health(): Promise<void> {
    await this.get('/health', 'status');
  }

  close(): Promise<void> {
    this.controller.abort(new DreyError('INVALID_ARGUMENT', 'The manager has been closed.'));
    return Promise.resolve();
  }

  private async get(path: string, expects: string): Promise<unknown> {
    return (await this.retryOutage({ method: 'GET', path, expects })).json;
  }

  /** For a request that is safe to repeat. */
  private async retryOutage(request: HttpRequest): Promise<HttpReply> {
    const lastTryAtMs = performance.now() + 1.5 * this.timeoutMs;
    for (let tries = 0; ; tries++) {
      try {
        return await this.send(request);
      } catch (error) {
        const pauseMs = PAUSES_MS[tries];
        if (!isDreyError(error, 'UNAVAILABLE') || pauseMs === undefined || performance.now() > lastTryAtMs) throw error;
        await delay(pauseMs);
      }
    }
  }

  private send(request: HttpRequest): Promise<HttpReply> {
    return exchange(this.endpoint, request, this.controller.signal, this.timeoutMs);
  }
}

function pathOf(id: string): string {
  return `/algorithms/${encodeURIComponent(checkId(id))}`;
}

function stateOf(json: unknown): AlgorithmState {
  const state = json as AlgorithmState;
  return { ...state, tasksRecovered: state.tasksRecovered ?? 0, result: fromTagged(state.result) };
}
