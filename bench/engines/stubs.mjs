// A process of stub workers. Each stands for one Lambda environment: it has a connection of its own, and runs one stay at a time.
import { Invocation } from '../../dist/engine/worker/invocation.js';
import { runStay } from '../../dist/engine/worker/stay.js';
import { Catalog } from '../../dist/tasks/catalog.js';
import { loadApp } from '../load-app.mjs';
import { APP, openStore } from './drey.mjs';

const [hazelcast, topic, count] = process.argv.slice(2);
const catalog = new Catalog(await loadApp(APP), 'The app');
const idle = [];
while (idle.length < Number(count)) idle.push(await openStore(hazelcast, topic));

async function serve(first) {
  const store = idle.pop();
  const run = (batch, terms) => new Invocation({ ...terms, store, catalog }, batch).run();
  const { last } = await runStay({ store, stayMs: 60_000, limitMs: () => 60_000, run }, first);
  idle.push(store);
  process.send({ invocation: first.invocation, last });
}

process.on('disconnect', () => process.exit()).on('message', (first) => void serve(first));
process.send('ready');
