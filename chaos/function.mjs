// One environment of a function: it runs the real handler on each event that its parent sends.
import { THRESHOLDS } from '../dist/core/thresholds.js';
import { pollerHandler, terminatorHandler, workerHandler } from '../dist/hosts/lambda/index.js';
import { Loader } from '../dist/platform/app/loader.js';

const [name, app] = process.argv.slice(2);
// So few requests stay open that most workers are known only by their heartbeats, as most of 10,000 are.
THRESHOLDS.watchedMax = 1;
const handler =
  name === 'worker'
    ? workerHandler({ app: await new Loader().import(app) })
    : { poller: pollerHandler, terminator: terminatorHandler }[name]();

process.on('disconnect', () => process.exit());
process.on('message', ({ event, deadline }) => {
  handler(event, { getRemainingTimeInMillis: () => deadline - Date.now() }).then(
    (payload) => process.send({ payload }),
    (error) => process.send({ failed: true, payload: { errorType: error.name, errorMessage: error.message } }),
  );
});
process.send({});
