import { subscribe } from 'node:diagnostics_channel';
import { Agent as HttpAgent, type ClientRequest } from 'node:http';
import { Agent as HttpsAgent } from 'node:https';
import {
  GetAccountSettingsCommand,
  GetFunctionConcurrencyCommand,
  InvokeCommand,
  LambdaClient,
} from '@aws-sdk/client-lambda';
import type { Clock } from '../../core/environment.ts';
import { DreyError, messageOf } from '../../core/errors.ts';
import { retryOutage } from '../../core/timing.ts';
import type { Deployment } from './deployment.ts';

export const PAYLOAD_BYTES_MAX = 6 * 1024 * 1024;
const CONTROL_MS = 3000;
const WAKE_RETRY_MS = 3000;
const IDLE_MS_MAX = 5000;

export interface Reply {
  /** The function threw, exited or timed out, and the payload describes that. */
  failed: boolean;
  payload: unknown;
}

export interface PollerEvent {
  shard?: number;
}

/** How many invocations of a function Lambda allows at once. */
export interface Concurrency {
  /** The function's own, which it shares with no other. */
  reserved?: number;
  /** What the account's functions with none of their own share. Infinity if Lambda will not say. */
  unreserved: number;
}

/** The SDK does not say when a request has left, so a header ties Node's request to its caller. */
const REQUEST_HEADER = 'x-drey-request';
const sentListeners = new Map<unknown, () => void>();
let requests = 0;
subscribe('http.client.request.start', (message) => {
  const { request } = message as { request: ClientRequest };
  const onSent = sentListeners.get(request.getHeader(REQUEST_HEADER));
  if (onSent) request.once('finish', onSent);
});

/** Calls on the Lambda service. */
export class Functions {
  private readonly client: LambdaClient;
  private readonly agents: HttpAgent[];
  private usedAt = 0;

  constructor() {
    // The default of 50 sockets would cap the workers in silence. Keep-alive probes hold a long invocation's route open.
    const agent = { keepAlive: true, keepAliveMsecs: 30_000, maxSockets: Infinity };
    const [httpAgent, httpsAgent] = [new HttpAgent(agent), new HttpsAgent(agent)];
    this.agents = [httpAgent, httpsAgent];
    this.client = new LambdaClient({
      // The SDK would repeat an invocation whose reply was lost.
      maxAttempts: 1,
      requestHandler: { httpAgent, httpsAgent, connectionTimeout: 10_000 },
    });
  }

  async invoke(name: string, event: unknown, abortSignal: AbortSignal, onSent?: () => void): Promise<Reply> {
    const Payload = Buffer.from(JSON.stringify(event));
    if (Payload.length > PAYLOAD_BYTES_MAX) {
      throw new DreyError(
        'INVALID_ARGUMENT',
        `An event of ${Payload.length} bytes is over Lambda's limit of ${PAYLOAD_BYTES_MAX}.`,
      );
    }
    const [command, id] = [new InvokeCommand({ FunctionName: name, Payload }), String(requests++)];
    if (onSent) sentListeners.set(id, onSent);
    command.middlewareStack.add(
      (next) => (args) => {
        (args.request as { headers: Record<string, string> }).headers[REQUEST_HEADER] = id;
        return next(args);
      },
      { step: 'build' },
    );
    const reply = await this.freshClient()
      .send(command, { abortSignal })
      .finally(() => sentListeners.delete(id));
    const text = reply.Payload ? Buffer.from(reply.Payload).toString() : '';
    return { failed: reply.FunctionError !== undefined, payload: text ? JSON.parse(text) : null };
  }

  /** Queues a poller for a topic. One too many finds the lease held and exits. */
  async wakePoller({ functions }: Deployment, shard: number, clock: Clock): Promise<void> {
    const Payload = JSON.stringify({ shard } satisfies PollerEvent);
    const command = new InvokeCommand({ FunctionName: functions.poller, InvocationType: 'Event', Payload });
    await retryOutage(clock, WAKE_RETRY_MS, () =>
      this.freshClient()
        .send(command, { abortSignal: AbortSignal.timeout(CONTROL_MS) })
        .catch((error: unknown) => {
          throw new DreyError('UNAVAILABLE', `The poller function could not be invoked: ${messageOf(error)}`);
        }),
    );
  }

  async concurrency(name: string): Promise<Concurrency> {
    const options = { abortSignal: AbortSignal.timeout(CONTROL_MS) };
    const client = this.freshClient();
    const [own, account] = await Promise.all([
      client.send(new GetFunctionConcurrencyCommand({ FunctionName: name }), options).catch(() => undefined),
      client.send(new GetAccountSettingsCommand(), options).catch(() => undefined),
    ]);
    return {
      reserved: own?.ReservedConcurrentExecutions,
      unreserved: account?.AccountLimit?.UnreservedConcurrentExecutions || Infinity,
    };
  }

  /**
   * Drops the idle sockets after a pause. A frozen process does not hear that they were closed, and a batch sent on a
   * dead one is not known to be lost until it has been silent for seconds. The wall clock counts a freeze; timers may not.
   */
  private freshClient(): LambdaClient {
    if (Date.now() - this.usedAt > IDLE_MS_MAX) {
      for (const socket of this.agents.flatMap(({ freeSockets }) => Object.values(freeSockets).flat()))
        socket?.destroy();
    }
    this.usedAt = Date.now();
    return this.client;
  }
}
