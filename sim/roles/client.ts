import { isDreyError } from '../../src/core/errors.ts';
import type { AlgorithmState } from '../../src/core/protocol/state.ts';
import { sleep } from '../../src/core/timing.ts';
import { GridService } from '../../src/engine/service/grid-service.ts';
import type { StartValidator } from '../../src/engine/service/start-validator.ts';
import type { Step } from '../programs/program.ts';
import { RAISED_KINDS, RETRIES } from '../programs/tasks.ts';
import type { Referee } from '../referee.ts';
import type { World } from '../world/world.ts';
import { Crew, type Deployment } from './deployment.ts';

const WAIT_MS = 20_000;
const PAUSE_MS = 50;
const VALIDATOR: StartValidator = {
  check: (name) => Promise.resolve({ name, retries: RETRIES, perWorker: 1 }),
  kinds: () => Promise.resolve(RAISED_KINDS),
  tasks: () => Promise.resolve([]),
};

/** What a user does with one algorithm. */
export interface Errand {
  id: string;
  program: Step;
  priority: number;
  startAfterMs: number;
  terminateAfterMs: number | undefined;
}

type Refusal = 'NOT_FOUND' | 'CONFLICT' | 'DATA_LOST';

/** Starts an algorithm, perhaps terminates it, and retries it for as long as it fails and can be retried. */
export async function runErrand(world: World, { wake }: Deployment, referee: Referee, errand: Errand): Promise<void> {
  const { loop } = world;
  const { id, program, priority, terminateAfterMs } = errand;
  const crew = new Crew(world);

  /** Repeats a call, in a new process each time, until it gets an answer. */
  async function insist<Value>(call: (service: GridService) => Promise<Value>): Promise<Value | Refusal> {
    for (;;) {
      const answer = await crew.run('client', ({ host, store }) => {
        const waking = wake && (async (shard: number): Promise<void> => void host.after(0, () => wake(shard)));
        const service = new GridService({ store, validator: VALIDATOR, wake: waking, close: async () => {} });
        return call(service).catch((error: unknown) => {
          const refusal = (['NOT_FOUND', 'CONFLICT', 'DATA_LOST'] as const).find((code) => isDreyError(error, code));
          if (refusal) return refusal;
          throw error;
        });
      });
      if (answer !== undefined) return answer;
      await sleep(loop, PAUSE_MS);
    }
  }

  async function terminate(afterMs: number): Promise<void> {
    await sleep(loop, afterMs);
    referee.expectTermination(id);
    await insist((service) => service.terminate(id));
  }

  await sleep(loop, errand.startAfterMs);
  await insist((service) => service.start({ id, task: program.sort, input: program, priority }));
  const terminated = terminateAfterMs === undefined ? undefined : terminate(terminateAfterMs);
  for (;;) {
    const state: AlgorithmState | Refusal = await insist((service) => service.state(id, WAIT_MS));
    if (typeof state !== 'string' && state.status === 'STARTED') continue;
    if (referee.judge(id, program, state) === 'over') break;
    await insist((service) => service.retry(id));
  }
  await terminated;
}
