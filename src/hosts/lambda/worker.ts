import { isDreyError } from '../../core/errors.ts';
import type { Batch } from '../../core/protocol/batch.ts';
import { FORMAT, newerFormat } from '../../core/protocol/format.ts';
import { sleep } from '../../core/timing.ts';
import { Invocation } from '../../engine/worker/invocation.ts';
import { runStay, type StaySetup } from '../../engine/worker/stay.ts';
import { startSentinel } from '../../platform/host/sentinel.ts';
import { attempts, catchStrayErrors, hasLeftovers } from '../../platform/host/stray-errors.ts';
import { flushSpans } from '../../platform/observability/otel.ts';
import { traced } from '../../platform/observability/tracing.ts';
import { Catalog } from '../../tasks/catalog.ts';
import { warmConnection } from './connection.ts';
import { checkTaskLimit, reserveMs } from './deployment.ts';
import { lambdaHandler, type LambdaHandler } from './handler.ts';
import { STAY_MS_MAX, STAY_SHARE } from './pace.ts';
import { hasPulse, pulseOf } from './pulse.ts';
import { answerQuestion, isQuestion, type Answer } from './worker-validator.ts';

/** Time for the poller to apply the last commit, so that it does not mistake the exit for a crash. */
const EXIT_DELAY_MS = 250;

export interface WorkerReply {
  /** The last invocation that it took. */
  last?: string;
  /** Why it could not use the grid, or read the batch. */
  unreachable?: string;
}

export interface AppOptions {
  /** The app's exports: `import * as app from './tasks.ts'`. */
  app: object;
}

/** Runs batches of the app's tasks for as long as they keep coming, or answers a question about them. */
export function workerHandler({ app }: AppOptions): LambdaHandler {
  const catalog = new Catalog(app, 'The deployed app');
  const connection = warmConnection();
  let isGuarded = false;
  let invocation: Invocation | undefined;
  let sentinel: ((time: number) => void) | undefined;

  return lambdaHandler(async (event, context): Promise<WorkerReply | Answer> => {
    if (isQuestion(event)) return answerQuestion(catalog, event);
    const first = event as Batch & { drey: number };
    if (first.drey > FORMAT) return { unreachable: newerFormat('The batch', first.drey).message };
    // A poller of format 1 cannot read this release's commits, and would have the batch run again and again.
    if (!first.stay) return {};
    try {
      const { store, deployment } = await connection.get();
      const { clock } = store.environment;
      const { workerTimeoutMs } = deployment;
      if (!isGuarded && process.env.LAMBDA_TASK_ROOT) {
        // The runtime's own listeners would end the process, and so charge whichever task is running.
        process.removeAllListeners('uncaughtException').removeAllListeners('unhandledRejection');
        catchStrayErrors(
          store.environment,
          () => invocation,
          () => process.exit(1),
        );
        isGuarded = true;
      }
      const pulse = hasPulse(deployment) ? pulseOf(store) : undefined;
      const run: StaySetup['run'] = (batch, terms) => {
        const limited = batch.kind.maxDurationMs !== undefined;
        invocation = new Invocation(
          {
            ...terms,
            store,
            catalog: traced(catalog, batch.run),
            attempts,
            hasLeftovers,
            // A task with no limit of its own gets the function's, less the time to report that it ran out.
            limitMs: Math.max(1, Math.floor(context.getRemainingTimeInMillis() - reserveMs(workerTimeoutMs) / 2)),
            setDeadline: limited ? (sentinel ??= startSentinel(() => clock.now()).setDeadline) : undefined,
            pulse,
            check: () => checkTaskLimit(batch.kind, workerTimeoutMs),
          },
          batch,
        );
        return invocation.run();
      };
      const limitMs = (): number => context.getRemainingTimeInMillis() - reserveMs(workerTimeoutMs);
      const lacks = (task: string): boolean => !catalog.find(task);
      const stayMs = Math.min(STAY_MS_MAX, workerTimeoutMs * STAY_SHARE);
      const { tainted, last } = await runStay({ store, stayMs, limitMs, lacks, run }, first).finally(() =>
        flushSpans(clock),
      );
      if (tainted) {
        // Lambda would freeze the task that is still running, and wake it in the middle of the next batch.
        await sleep(clock, EXIT_DELAY_MS);
        process.exit(1);
      }
      return { last };
    } catch (error) {
      if (isDreyError(error, 'UNAVAILABLE')) return { unreachable: error.message };
      throw error;
    }
  });
}
