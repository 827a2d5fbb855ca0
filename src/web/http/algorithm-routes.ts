import type { Service } from '../../engine/service/service.ts';
import { fromTagged } from '../../tasks/values/tagging.ts';
import { BIGINT_DIGITS_MAX, WAIT_SECONDS_MAX } from './limits.ts';
import { pageJson, replyOrLink, route, stateReply, terminatedJson, type Route } from './route.ts';
import { outputsQuerySchema, pagingSchema, startSchema, waitSchema } from './schemas.ts';

export function algorithmRoutes(): Route[] {
  const ofLarge = {
    303: 'The reply is too large for Lambda. Get it from the Location, with no token.',
    422: 'The reply is too large for Lambda, and there is no storage.',
    502: 'Storage cannot be used.',
  };
  const ofState = { ...ofLarge, 410: 'The result has expired or been lost.' };
  const ofOne = { ...ofState, 404: 'There is no such algorithm.' };
  return [
    route({
      name: 'startAlgorithm',
      method: 'POST',
      path: '/algorithms',
      summary: 'Start an algorithm',
      body: startSchema(),
      gives: 'State',
      statuses: {
        ...ofState,
        200: 'A repeat: the id exists, with this task and input.',
        202: 'Started.',
        404: 'The app has no such task.',
        409: 'The id exists, with another task or input.',
        413: 'The body is too large.',
        415: 'The body is not of a JSON type.',
        507: "The input does not fit in the members' heap, and there is no storage.",
      },
      async handle({ body, root, service, fits }) {
        const request = { ...body, input: fromTagged(body.input, { digitsMax: BIGINT_DIGITS_MAX }) };
        const { state, created } = await (await service()).start(request);
        const location = `${root}algorithms/${encodeURIComponent(state.id)}`;
        return stateReply({ service, fits }, state, { status: created ? 202 : 200, headers: { location } });
      },
    }),
    route({
      name: 'listAlgorithms',
      method: 'GET',
      path: '/algorithms',
      summary: 'List algorithms, newest first',
      query: pagingSchema(),
      gives: 'Page',
      statuses: { 200: 'A page. It may be short: only a "next" of null marks the last.', 410: ofState[410] },
      handle: async ({ query, service, fits, replyBytesMax }) => ({
        body: await pageJson(await service(), { ...query, resultBytesMax: replyBytesMax }, fits),
      }),
    }),
    route({
      name: 'terminateAlgorithms',
      method: 'DELETE',
      path: '/algorithms',
      summary: 'Terminate all running algorithms',
      gives: 'Terminated',
      statuses: { 200: 'Those that this call ended.' },
      handle: async ({ service, fits }) => ({ body: terminatedJson(await (await service()).terminateAll(), fits) }),
    }),
    route({
      name: 'getAlgorithm',
      method: 'GET',
      path: '/algorithms/{id}',
      summary: 'Read a state, or wait for its end',
      query: waitSchema(),
      gives: 'State',
      statuses: { ...ofOne, 200: 'The state, whether or not the algorithm has ended.' },
      async handle({ id, query, service, fits }) {
        const [connected, waitMs] = await connectWithin(service, query.wait);
        return stateReply({ service, fits }, await connected.state(id, waitMs));
      },
    }),
    route({
      name: 'getAlgorithmDetails',
      method: 'GET',
      path: '/algorithms/{id}/details',
      summary: 'Read the work by task name, the running, failed and recovered tasks, and the newest outputs',
      gives: 'Details',
      statuses: { 200: 'The details.', 404: ofOne[404] },
      handle: async ({ id, service }) => ({ body: JSON.stringify(await (await service()).details(id)) }),
    }),
    route({
      name: 'getAlgorithmOutputs',
      method: 'GET',
      path: '/algorithms/{id}/outputs',
      summary: 'Read outputs, in the order of their commits',
      query: outputsQuerySchema(),
      gives: 'Outputs',
      statuses: {
        200: 'Some outputs, or none if none came in time. Only a "next" of null marks the last.',
        404: ofOne[404],
        410: 'The outputs have been lost.',
        ...ofLarge,
      },
      async handle({ id, query, service, fits }) {
        const [connected, waitMs] = await connectWithin(service, query.wait);
        const { outputs, next } = await connected.outputs(id, query.cursor || undefined, waitMs);
        const body = `{"outputs":[${outputs.join()}],"next":${JSON.stringify(next)}}`;
        return replyOrLink(
          { service, fits },
          id,
          { body },
          'The next output is too large for a reply from Lambda, and there is no storage.',
        );
      },
    }),
    route({
      name: 'terminateAlgorithm',
      method: 'DELETE',
      path: '/algorithms/{id}',
      summary: 'Terminate an algorithm',
      gives: 'State',
      statuses: { ...ofOne, 200: 'The final state. An algorithm that had ended stays as it was.' },
      handle: async (call) => stateReply(call, await (await call.service()).terminate(call.id)),
    }),
    route({
      name: 'retryAlgorithm',
      method: 'POST',
      path: '/algorithms/{id}/retry',
      summary: 'Run what failed again, and keep what completed',
      gives: 'State',
      statuses: { ...ofOne, 202: 'Running again.', 409: 'The algorithm is neither FAILED nor TIMEOUT.' },
      handle: async (call) => stateReply(call, await (await call.service()).retry(call.id), { status: 202 }),
    }),
    route({
      name: 'discardAlgorithm',
      method: 'POST',
      path: '/algorithms/{id}/discard',
      summary: "Free an ended algorithm's outputs, large result and data for a retry",
      gives: 'State',
      statuses: { ...ofOne, 200: 'Its state, which stays.', 409: 'The algorithm is running.' },
      handle: async (call) => stateReply(call, await (await call.service()).discard(call.id)),
    }),
  ];
}

/** The service, and what is left of a wait, towards which the time to connect counts. */
async function connectWithin(service: () => Promise<Service>, waitSeconds: number = 0): Promise<[Service, number]> {
  const untilMs = performance.now() + 1000 * Math.min(waitSeconds, WAIT_SECONDS_MAX);
  return [await service(), Math.max(0, untilMs - performance.now())];
}
