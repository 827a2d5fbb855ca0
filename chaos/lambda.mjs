// A stand-in for Lambda's Invoke on loopback. Each environment is a process of ours, so that a run can signal it.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { openSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { DEFAULT_SETTINGS } from '../dist/core/settings.js';
import { confineToEmulator } from '../dist/hosts/serverless/local-stage.js';

const FUNCTIONS = { poller: 'poller', worker: 'worker', terminator: 'terminator' };
const TIMEOUTS_MS = { poller: 900_000, worker: 60_000, terminator: 60_000 };
const WATCHDOG_MS = 1000;

/** Deploys an app with four workers. The watchdog runs each second, and its functions log to `functions.log` in `folder`. */
export async function startLambda({ folder, app, network, storage, topic = DEFAULT_SETTINGS.topic.name }) {
  const environments = new Set();
  const invocations = { poller: 0, worker: 0, terminator: 0 };
  const log = openSync(join(folder, 'functions.log'), 'a');
  let isStopped = false;

  /** Resolves to an environment's next message, or to its end. */
  const replyOf = (environment) => new Promise((resolve) => (environment.reply = resolve));

  async function take(name) {
    const warm = [...environments].find((one) => one.name === name && !one.isBusy && !one.isFrozen);
    if (warm) return Object.assign(warm, { isBusy: true });
    const child = fork(new URL('function.mjs', import.meta.url), [name, app], {
      env,
      execArgv: [],
      stdio: ['ignore', log, log, 'ipc'],
    });
    const environment = { name, child, isBusy: true };
    environments.add(environment);
    child.on('error', () => {}).on('message', (reply) => environment.reply(reply));
    child.on('exit', (code, signal) => {
      environments.delete(environment);
      const errorMessage = `Runtime exited with error: ${signal ?? `exit status ${code}`}`;
      environment.reply(
        (environment.end ??= { failed: true, payload: { errorType: 'Runtime.ExitError', errorMessage } }),
      );
    });
    await replyOf(environment);
    return environment;
  }

  async function invoke(name, event) {
    invocations[name]++;
    const environment = await take(name);
    if (environment.end) return environment.end;
    const timer = setTimeout(() => {
      environment.end = { failed: true, payload: { errorType: 'Sandbox.Timedout', errorMessage: 'Task timed out' } };
      environment.child.kill('SIGKILL');
    }, TIMEOUTS_MS[name]);
    environment.child.send({ event, deadline: Date.now() + TIMEOUTS_MS[name] });
    const reply = await replyOf(environment);
    clearTimeout(timer);
    environment.isBusy = false;
    return reply;
  }

  const server = createServer((request, response) => {
    const name = /functions\/(\w+)\/invocations/.exec(request.url)?.[1];
    if (!name) return void response.end('{}');
    if (request.headers['x-amz-invocation-type'] === 'Event') response.writeHead(202).end();
    const answer = ({ failed, payload = null }) =>
      response.headersSent ||
      response.writeHead(200, failed && { 'X-Amz-Function-Error': 'Unhandled' }).end(JSON.stringify(payload));
    json(request).then(
      (event) => isStopped || invoke(name, event).then(answer),
      () => {},
    );
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const settings = { ...DEFAULT_SETTINGS, storage, topic: { ...DEFAULT_SETTINGS.topic, name: topic } };
  const deployment = {
    settings,
    hazelcast: { network },
    functions: FUNCTIONS,
    workers: 4,
    workerTimeoutMs: TIMEOUTS_MS.worker,
  };
  const env = {
    PATH: process.env.PATH,
    AWS_REGION: 'us-east-1',
    AWS_ENDPOINT_URL: `http://127.0.0.1:${server.address().port}`,
    DREY_DEPLOYMENT: JSON.stringify(deployment),
  };
  confineToEmulator(env);
  let watching;
  const watch = () => void (watching ??= invoke('terminator', {}).then(() => (watching = undefined)));
  const watchdog = setInterval(watch, WATCHDOG_MS);

  return {
    invoke,
    invocations,
    /** The environments of a function that are in an invocation. */
    busy: (name) => [...environments].filter((one) => one.name === name && one.isBusy),
    signal(some, signal) {
      for (const one of some) {
        one.isFrozen = signal !== 'SIGCONT';
        one.child.kill(signal);
      }
    },
    async stop() {
      isStopped = true;
      clearInterval(watchdog);
      server.close().closeAllConnections();
      await Promise.all([...environments].map(({ child }) => (child.kill('SIGKILL'), once(child, 'exit'))));
    },
  };
}

/** Stands for a `drey worker` in a fault: two of the workers that are busy at its first signal, and the poller if it is the holder. */
export function hostOf(lambda, isHolder) {
  let pool, poller;
  const workers = () => (pool ??= isHolder ? lambda.busy('worker').slice(0, 2) : lambda.busy('worker').slice(-2));
  return {
    signalPool: (signal) => lambda.signal(workers(), signal),
    signal: (signal) => lambda.signal([...workers(), ...(isHolder ? (poller ??= lambda.busy('poller')) : [])], signal),
  };
}
