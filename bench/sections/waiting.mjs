import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { openDrey } from '../engines/drey.mjs';
import { median, secondsOf } from '../measure.mjs';

const [CALLS, PER_SECOND] = [500, 20];
const DELAYED = 1_000_000;
/** A sample covers each of the poller's periodic jobs. Their median leaves out V8's one clean-up of an idle heap. */
const [SAMPLES, SAMPLE_MS] = [7, 2000];

/** Calls on a server that refuses more than 20 in any second. */
export async function rate(context) {
  const served = [];
  let refused = 0;
  const server = createServer((_, response) => {
    const isOver = performance.now() - (served.at(-PER_SECOND) ?? -Infinity) < 1000;
    if (isOver) refused++;
    else served.push(performance.now());
    response.writeHead(isOver ? 429 : 200).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const drey = await openDrey(context);
  const task = context.tasks.calls({ url: `http://127.0.0.1:${server.address().port}`, size: CALLS });
  const seconds = await secondsOf(() => drey.solve(task, { jobs: CALLS + 1 }));
  await drey.close();
  server.close().closeAllConnections();
  const checks = [
    { name: 'time, against the least possible', value: seconds / (CALLS / PER_SECOND - 1), max: 1.2 },
    { name: 'share of calls refused', value: refused / CALLS, max: 0.01 },
  ];
  return { figures: { seconds, refused }, checks };
}

/** The poller's milliseconds of CPU in a second, while one task waits and while a million do. */
export async function delays(context) {
  const drey = await openDrey(context);
  const whileWaiting = async (size) => {
    const algorithm = await drey.start(context.tasks.delayed(size));
    while ((await algorithm.state()).tasksCompleted === 0) await sleep(100);
    await sleep(3000);
    globalThis.gc();
    const samples = [];
    while (samples.length < SAMPLES) {
      const before = process.cpuUsage();
      await sleep(SAMPLE_MS);
      const { user, system } = process.cpuUsage(before);
      samples.push((user + system) / SAMPLE_MS);
    }
    await algorithm.terminate();
    return median(samples);
  };
  const figures = { one: await whileWaiting(1), million: await whileWaiting(DELAYED) };
  await drey.close();
  return {
    figures,
    checks: [{ name: 'CPU with a million waiting, against one', value: figures.million / figures.one, max: 1.3 }],
  };
}
