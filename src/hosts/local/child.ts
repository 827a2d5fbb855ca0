// The main module of a worker process.
import { loadCatalog } from '../../platform/app/catalog.ts';
import { isDreyError, messageOf } from '../../core/errors.ts';
import { sleep } from '../../core/timing.ts';
import type { Grid } from '../../grid/grid.ts';
import { createRemoteGrid } from '../../grid/remote/remote-grid.ts';
import { createEnvironment, createLogger } from '../../platform/host/environment.ts';
import { startSentinel } from '../../platform/host/sentinel.ts';
import { flushSpans, tracerProvider } from '../../platform/observability/otel.ts';
import { traced } from '../../platform/observability/tracing.ts';
import { Store } from '../../engine/store/store.ts';
import { Invocation, type InvocationResult, type WorkerSetup } from '../../engine/worker/invocation.ts';
import { PULSE_FD, type ChildSetup, type FromChild, type ToChild } from './protocol.ts';

const REPORT_DELAY_MS = 10;

const environment = createEnvironment();
const sentinel = startSentinel(() => environment.clock.now(), PULSE_FD);
const remote = createRemoteGrid((message) => send({ type: 'grid', message }));
let worker: WorkerSetup;
let invocation: Invocation | undefined;
let finishing: Promise<unknown> = Promise.resolve();
let unreported: (InvocationResult & { number: number }) | undefined;

function send(message: FromChild, then: () => void = (): void => {}): void {
  process.send!(message, then);
}

/** A parent that polls has usually seen the commit already, so the ends of many quick batches go in one message. */
function reportEnd(number: number, { completed, tainted }: InvocationResult, urgent: boolean): void {
  const flush = (): void => {
    if (unreported) send({ type: 'returned', ...unreported });
    unreported = undefined;
  };
  if (!unreported && !urgent) setTimeout(flush, REPORT_DELAY_MS);
  unreported = { number, completed: completed + (unreported?.completed ?? 0), tainted };
  if (urgent || tainted) flush();
}

function fail(error: unknown, ownFault: boolean): void {
  send({ type: 'failed', message: messageOf(error), ownFault }, () => process.exit(1));
}

async function connect(config: ChildSetup['hazelcast']): Promise<Grid> {
  if (!config) return remote.grid;
  const { connectHazelcast } = await import('../../grid/hazelcast/hazelcast-grid.ts');
  return connectHazelcast({ config, log: environment.log, connectTimeoutMs: 30_000 });
}

async function handle(message: ToChild): Promise<void> {
  switch (message.type) {
    case 'setup': {
      const { app, settings, hazelcast, logLevel } = message.setup;
      environment.log = createLogger(logLevel);
      const grid = await connect(hazelcast);
      process.setSourceMapsEnabled(true);
      worker = {
        store: new Store(grid, settings, environment),
        catalog: await loadCatalog(app),
        setDeadline: sentinel.setDeadline,
        onTainted: () => send({ type: 'tainted' }),
      };
      return send({ type: 'ready', isTraced: tracerProvider() !== undefined });
    }
    case 'run': {
      const { batch, number } = message;
      const catalog = traced(worker.catalog, batch.run);
      const started = (invocation = new Invocation(
        { ...worker, catalog, startGuard: sentinel.startGuard(number) },
        batch,
      ));
      // The last batch may still await the reply to its commit. If that is lost, so is the connection that this one needs.
      const running = finishing.then(() => started.run());
      finishing = running;
      const result = await running;
      if (invocation === started) invocation = undefined;
      return reportEnd(number, result, message.urgent);
    }
    case 'cancel':
      return invocation?.cancel();
    case 'leave':
      await Promise.all([flushSpans(environment.clock), sleep(environment.clock, REPORT_DELAY_MS * 2)]);
      return process.exit(0);
    case 'grid':
      return remote.receive(message.message);
  }
}

process.on('message', (message: ToChild) => {
  handle(message).catch((error: unknown) => fail(error, !isDreyError(error, 'UNAVAILABLE')));
});
process.on('uncaughtException', (error) => {
  // A call that a task left behind, and that was cut short when the task ended, is no reason to die.
  if (!isDreyError(error, 'TERMINATED')) fail(`Uncaught error in the worker: ${messageOf(error)}`, true);
});
process.on('disconnect', () => process.exit(0));
// Ctrl-C, and the SIGTERM of a service manager, reach the whole process group, and the parent decides what becomes of its workers.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => {});
