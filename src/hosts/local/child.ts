// The main module of a worker process.
import { existsSync, rmSync } from 'node:fs';
import { relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { DreyError, isDreyError, messageOf } from '../../core/errors.ts';
import { sleep } from '../../core/timing.ts';
import { replyTo, validatorOf } from '../../engine/service/start-validator.ts';
import { Store } from '../../engine/store/store.ts';
import { describeError } from '../../engine/worker/describe-error.ts';
import { Invocation, type InvocationResult } from '../../engine/worker/invocation.ts';
import type { Grid } from '../../grid/grid.ts';
import { createRemoteGrid } from '../../grid/remote/remote-grid.ts';
import { Loader } from '../../platform/app/loader.ts';
import { loading } from '../../platform/app/loading.ts';
import { createEnvironment, createLogger } from '../../platform/host/environment.ts';
import { killProcessGroup, startSentinel } from '../../platform/host/sentinel.ts';
import { attempts, catchStrayErrors, hasLeftovers } from '../../platform/host/stray-errors.ts';
import { flushSpans, tracerProvider } from '../../platform/observability/otel.ts';
import { traced } from '../../platform/observability/tracing.ts';
import { Catalog } from '../../tasks/catalog.ts';
import { PULSE_FD, type Connection, type FromChild, type ToChild } from './protocol.ts';

const REPORT_DELAY_MS = 10;

// A task sees no channel to a parent, as under plain Node.
const sendToParent = process.send!.bind(process);
delete process.send;
const environment = createEnvironment();
const sentinel = startSentinel(() => environment.clock.now(), PULSE_FD);
const remote = createRemoteGrid((message) => send({ type: 'grid', message }));
let catalog: Catalog;
let store: Store;
let invocation: Invocation | undefined;
let finishing: Promise<unknown> = Promise.resolve();
let unreported: (InvocationResult & { number: number }) | undefined;
let place: { folder: string; run?: string };

function send(message: FromChild, then: () => void = (): void => {}): void {
  sendToParent(message, then);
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

function fail(message: string, ownFault: boolean): void {
  send({ type: 'failed', message, ownFault }, () => process.exit(1));
}

async function loadCatalog({ path, label, known }: ToChild & { type: 'load' }): Promise<Catalog> {
  process.setSourceMapsEnabled(true);
  loading.isUnderWay = true;
  const exports = await new Loader(known, (file) => send({ type: 'file', file }))
    .import(path)
    .catch((error: unknown) => {
      if (isDreyError(error, 'INVALID_APP'))
        throw new DreyError('INVALID_APP', `The app ${label} cannot be loaded. ${error.message}`);
      const { message, stack } = describeError(error);
      throw new DreyError('INVALID_APP', `${label} threw while loading: ${message}${placeIn(stack)}`);
    });
  loading.isUnderWay = false;
  return new Catalog(exports, label);
}

/** The first of the app's own lines in a stack. */
function placeIn(stack: string): string {
  for (const [, file, line] of stack.matchAll(/^ +at (?:async )?(?:.*? \()?((?:file:|\/).+):(\d+):\d+\)?/gm)) {
    const path = file!.startsWith('file:') ? fileURLToPath(file!) : file!;
    if (!path.includes('node_modules')) return ` (${relative('.', path)}:${line})`;
  }
  return '';
}

async function connect(config: Connection['hazelcast']): Promise<Grid> {
  if (!config) return remote.grid;
  const { connectHazelcast } = await import('../../grid/hazelcast/hazelcast-grid.ts');
  return connectHazelcast({ config, log: environment.log, connectTimeoutMs: 30_000 });
}

async function run({ batch, number, urgent }: ToChild & { type: 'run' }): Promise<void> {
  const started = (invocation = new Invocation(
    {
      store,
      catalog: traced(catalog, batch.run),
      attempts,
      setDeadline: sentinel.setDeadline,
      startGuard: sentinel.startGuard(number),
      hasLeftovers,
      onTainted: () => send({ type: 'tainted' }),
    },
    batch,
  ));
  // The last batch may still await the reply to its commit. If that is lost, so is the connection that this one needs.
  const running = finishing.then(() => {
    // One algorithm's `chdir` must not move another's files.
    if (place.run !== batch.run && existsSync(place.folder)) process.chdir(place.folder);
    place.run = batch.run;
    return started.run();
  });
  finishing = running;
  const result = await running;
  if (invocation === started) invocation = undefined;
  reportEnd(number, result, urgent);
}

async function handle(message: ToChild): Promise<void> {
  switch (message.type) {
    case 'load': {
      environment.log = createLogger(message.logLevel);
      catalog = await loadCatalog(message);
      place = { folder: process.cwd() };
      const kinds = catalog.kinds();
      const withSchema = kinds.flatMap(({ name }) => (catalog.get(name).schema ? name : []));
      return send({ type: 'loaded', description: { kinds, withSchema }, isTraced: tracerProvider() !== undefined });
    }
    case 'ask':
      return send({
        type: 'reply',
        number: message.number,
        reply: await replyTo(validatorOf(catalog), message.question),
      });
    case 'connect':
      store = new Store(await connect(message.connection.hazelcast), message.connection.settings, environment);
      return send({ type: 'connected' });
    case 'run':
      return run(message);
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
  handle(message).catch((error: unknown) => fail(messageOf(error), !isDreyError(error, 'UNAVAILABLE')));
});
catchStrayErrors(
  environment,
  () => invocation,
  (message) => fail(message, invocation === undefined),
);
process.on('exit', (code) => {
  const message = `A task that had already returned made the worker process exit with code ${code}.`;
  if (attempts.getStore()?.stopped) send({ type: 'failed', message, ownFault: false });
});
process.on('disconnect', () => {
  try {
    // The parent has died, and its embedded algorithms with it.
    if (store?.settings.isStorageTemporary)
      rmSync(store.settings.storage!, { recursive: true, force: true, maxRetries: 3 });
  } finally {
    killProcessGroup();
  }
});
// Output whose reader has gone is lost, and fails nothing.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
// A service manager may signal every process, and the parent decides what becomes of its workers.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => {});
