import { fileURLToPath } from 'node:url';
import { Logger, makeWorkerUtils, run } from 'graphile-worker';
import { startPostgres } from '../servers.mjs';
import { forkWorkers, jobBodies } from './peer.mjs';

const SELF = fileURLToPath(import.meta.url);
const logger = new Logger(() => (level, message) => level === 'error' && console.error(message));

/** Its best concurrency differs by shape, so there is one of these for jobs that wait and one for the rest. */
export async function openGraphile({ tasks, tasksPath }, concurrentJobs) {
  const postgres = await startPostgres();
  const utils = await makeWorkerUtils({ connectionString: postgres.url, logger });
  await utils.migrate();
  const settings = { connectionString: postgres.url, tasksPath, concurrentJobs };
  const peer = await forkWorkers(SELF, settings, tasks, (name, input) => utils.addJob(name, input));
  return {
    ...peer,
    // Dead rows would slow each round more than the last.
    tidy: () => utils.withPgClient((client) => client.query('vacuum graphile_worker._private_jobs')),
    close: () =>
      peer
        .close()
        .then(() => utils.release())
        .then(postgres.stop),
  };
}

if (process.argv[1] === SELF) {
  const { connectionString, tasksPath, concurrentJobs } = JSON.parse(process.argv[2]);
  const utils = await makeWorkerUtils({ connectionString, logger });
  const addAll = (identifier, inputs) =>
    inputs.length === 1
      ? utils.addJob(identifier, inputs[0])
      : utils.addJobs(inputs.map((payload) => ({ identifier, payload })));
  const batching = { localQueue: { size: 500 }, completeJobBatchDelay: 0, failJobBatchDelay: 0 };
  const worker = { connectionString, logger, concurrentJobs, maxPoolSize: 10, pollInterval: 50, ...batching };
  await run({ taskList: await jobBodies(tasksPath, addAll), preset: { worker }, noHandleSignals: true });
  process.send('ready');
}
