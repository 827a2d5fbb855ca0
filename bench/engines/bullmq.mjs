import { fileURLToPath } from 'node:url';
import { FlowProducer, Queue, Worker } from 'bullmq';
import { startRedis } from '../servers.mjs';
import { forkWorkers, jobBodies } from './peer.mjs';

const SELF = fileURLToPath(import.meta.url);
const QUEUE = 'bench';
const opts = { removeOnComplete: true };

export async function openBullMq({ tasks, tasksPath }) {
  const redis = await startRedis();
  const connection = { host: '127.0.0.1', port: redis.port };
  const queue = new Queue(QUEUE, { connection });
  const peer = await forkWorkers(SELF, { connection, tasksPath }, tasks, (name, input) => queue.add(name, input, opts));
  return {
    ...peer,
    close: () =>
      peer
        .close()
        .then(() => queue.close())
        .then(redis.stop),
  };
}

if (process.argv[1] === SELF) {
  const { connection, tasksPath } = JSON.parse(process.argv[2]);
  const queue = new Queue(QUEUE, { connection });
  const flows = new FlowProducer({ connection });
  const addAll = (name, inputs) =>
    inputs.length === 1
      ? queue.add(name, inputs[0], opts)
      : queue.addBulk(inputs.map((data) => ({ name, data, opts })));
  const job = (name, data) => ({ name, queueName: QUEUE, data, opts });
  const bodies = await jobBodies(tasksPath, addAll, {
    join: ({ size }) =>
      flows.add({ ...job('sum', {}), children: Array.from({ length: size }, (_, n) => job('number', { n })) }),
    number: ({ n }) => n,
    sum: async (_, parent) => Object.values(await parent.getChildrenValues()).reduce((a, b) => a + b, 0),
  });
  await new Worker(QUEUE, (next) => bodies[next.name](next.data, next), {
    connection,
    concurrency: 500,
  }).waitUntilReady();
  process.send('ready');
}
