import { Agent as HttpAgent } from 'node:http';
import { Agent as HttpsAgent } from 'node:https';
import { GetAccountSettingsCommand, InvokeCommand, LambdaClient } from '@aws-sdk/client-lambda';
import type { Clock } from '../../core/environment.ts';
import { DreyError, messageOf } from '../../core/errors.ts';
import { retryOutage } from '../../core/timing.ts';
import type { Deployment } from './deployment.ts';

export const PAYLOAD_BYTES_MAX = 6 * 1024 * 1024;
const CONTROL_MS = 3000;
const WAKE_RETRY_MS = 3000;

export interface Reply {
  /** The function threw, exited or timed out, and the payload describes that. */
  failed: boolean;
  payload: unknown;
}

export interface PollerEvent {
  shard?: number;
}

/** Calls on the Lambda service. */
export class Functions {
  private readonly client: LambdaClient;

  constructor() {
    // The default of 50 sockets would cap the workers in silence. Keep-alive probes hold a long invocation's route open.
    const agent = { keepAlive: true, keepAliveMsecs: 30_000, maxSockets: Infinity };
    this.client = new LambdaClient({
      // The SDK would repeat an invocation whose reply was lost.
      maxAttempts: 1,
      requestHandler: { httpAgent: new HttpAgent(agent), httpsAgent: new HttpsAgent(agent), connectionTimeout: 10_000 },
    });
  }

  async invoke(name: string, event: unknown, abortSignal: AbortSignal): Promise<Reply> {
    const Payload = Buffer.from(JSON.stringify(event));
    if (Payload.length > PAYLOAD_BYTES_MAX) {
      throw new DreyError(
        'INVALID_ARGUMENT',
        `An event of ${Payload.length} bytes is over Lambda's limit of ${PAYLOAD_BYTES_MAX}.`,
      );
    }
    const reply = await this.client.send(new InvokeCommand({ FunctionName: name, Payload }), { abortSignal });
    const text = reply.Payload ? Buffer.from(reply.Payload).toString() : '';
    return { failed: reply.FunctionError !== undefined, payload: text ? JSON.parse(text) : null };
  }

  /** Queues a poller for a topic. One too many finds the lease held and exits. */
  async wakePoller({ functions }: Deployment, shard: number, clock: Clock): Promise<void> {
    const Payload = JSON.stringify({ shard } satisfies PollerEvent);
    const command = new InvokeCommand({ FunctionName: functions.poller, InvocationType: 'Event', Payload });
    await retryOutage(clock, WAKE_RETRY_MS, () =>
      this.client.send(command, { abortSignal: AbortSignal.timeout(CONTROL_MS) }).catch((error: unknown) => {
        throw new DreyError('UNAVAILABLE', `The poller function could not be invoked: ${messageOf(error)}`);
      }),
    );
  }

  /** How many invocations the account allows at once. Infinity if it will not say. */
  async concurrency(): Promise<number> {
    try {
      const settings = await this.client.send(new GetAccountSettingsCommand(), {
        abortSignal: AbortSignal.timeout(CONTROL_MS),
      });
      return settings.AccountLimit?.UnreservedConcurrentExecutions || Infinity;
    } catch {
      return Infinity;
    }
  }
}
