import type { AlgorithmState } from '../../core/protocol/state.ts';
import type { Service } from '../../engine/service/service.ts';
import { encodeState } from '../../tasks/values/state-json.ts';
import { Problem } from './problem.ts';

/** Whether the host can send a reply with this body. */
export type Fits = (body: string) => boolean;

export function stateJson(state: AlgorithmState, fits: Fits): string {
  const json = encodeState(state);
  if (fits(json)) return json;
  throw new Problem(
    422,
    'INVALID_VALUE',
    `Algorithm ${JSON.stringify(state.id)} is ${state.status}, but its state of ${Buffer.byteLength(json)} bytes is ` +
      'too large for a reply from Lambda. Read it with "drey status --hazelcast", or have the task store its ' +
      'result elsewhere and return the key.',
  );
}

/** Only the service knows the cursor of a shorter page, so one that is too large is asked for again. */
export async function pageJson(service: Service, paging: Parameters<Service['list']>[0], fits: Fits): Promise<string> {
  for (let limit = paging?.limit; ;) {
    const { algorithms, next } = await service.list({ ...paging, limit });
    const json = listJson(algorithms, { next });
    if (fits(json)) return json;
    if (algorithms.length === 1) {
      return listJson(
        algorithms.map((state) => ({ ...state, result: null, resultOmitted: true })),
        { next },
      );
    }
    limit = Math.max(1, Math.floor(algorithms.length / 4));
  }
}

export function terminatedJson(states: AlgorithmState[], fits: Fits): string {
  for (let count = states.length; ; count = Math.floor(count / 2)) {
    const json = listJson(states.slice(0, count), { terminated: states.length });
    if (count === 0 || fits(json)) return json;
  }
}

function listJson(states: AlgorithmState[], rest: object): string {
  return `{"algorithms":[${states.map(encodeState).join(',')}],${JSON.stringify(rest).slice(1)}`;
}
