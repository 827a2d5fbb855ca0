import { isDreyError } from '../../src/core/errors.ts';
import type { AlgorithmState } from '../../src/core/protocol/state.ts';
import { sleep } from '../../src/core/timing.ts';
import { GridService } from '../../src/engine/service/grid-service.ts';
import type { StartValidator } from '../../src/engine/service/start-validator.ts';
import { decodeValue } from '../../src/tasks/values/codec.ts';
import { evaluate, type Output } from '../programs/answer.ts';
import type { Step } from '../programs/program.ts';
import { ON_END, RAISED_KINDS, RETRIES } from '../programs/tasks.ts';
import type { Referee } from '../referee.ts';
import type { World } from '../world/world.ts';
import { Crew, type Deployment } from './deployment.ts';

const WAIT_MS = 20_000;
const LOST = 'lost';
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
  hasOnEnd: boolean;
  /** Its client has no storage set, and leaves that to the poller. */
  isBare: boolean;
  startAfterMs: number;
  terminateAfterMs: number | undefined;
}

type Refusal = 'NOT_FOUND' | 'CONFLICT' | 'DATA_LOST' | 'TOO_LARGE';

/** A retry after a loss of data may start a new run, which knows no cursor of the old. */
function refusedCursor(error: unknown): Refusal {
  if (isDreyError(error, 'INVALID_ARGUMENT')) return 'DATA_LOST';
  throw error;
}

/** Starts an algorithm, perhaps terminates it, and retries it for as long as it fails and can be retried. */
export async function runErrand(world: World, { wake }: Deployment, referee: Referee, errand: Errand): Promise<void> {
  const { loop } = world;
  const { id, program, priority, terminateAfterMs } = errand;
  const crew = new Crew(world);
  const hasOutputs = evaluate(program).outputs.length > 0;
  /** How many outputs come before each cursor. */
  const counts = new Map<string | undefined, number>();

  /** Repeats a call, in a new process each time, until it gets an answer. */
  async function insist<Value>(call: (service: GridService) => Promise<Value>): Promise<Value | Refusal> {
    for (;;) {
      const answer = await crew.run(
        'client',
        ({ host, store }) => {
          const waking = wake && (async (shard: number): Promise<void> => void host.after(0, () => wake(shard)));
          const service = new GridService({ store, validator: VALIDATOR, wake: waking, close: async () => {} });
          return call(service).catch((error: unknown) => {
            const refusal = (['NOT_FOUND', 'CONFLICT', 'DATA_LOST', 'TOO_LARGE'] as const).find((code) =>
              isDreyError(error, code),
            );
            if (refusal) return refusal;
            throw error;
          });
        },
        errand.isBare ? { ...world.settings, storage: undefined } : undefined,
      );
      if (answer !== undefined) return answer;
      await sleep(loop, PAUSE_MS);
    }
  }

  /** Reads outputs to the end of an epoch, and returns the last cursor from which more can come. */
  async function follow(into: Output[], from?: string): Promise<string | undefined> {
    let cursor = from;
    if (cursor === LOST) return cursor;
    into.length = counts.get(cursor) ?? 0;
    for (;;) {
      const page = await insist((service) => service.outputs(id, cursor, WAIT_MS).catch(refusedCursor));
      if (typeof page === 'string') {
        referee.judgeLostOutputs(id);
        return LOST;
      }
      if (page.outputs.length > 0) referee.readOutputsAt = loop.now();
      into.push(...page.outputs.map((output) => decodeValue(output) as Output));
      if (page.next === null) return cursor;
      counts.set((cursor = page.next), into.length);
      if (into.length % 4 === 1) await insist((service) => service.details(id));
    }
  }

  async function terminate(afterMs: number): Promise<void> {
    await sleep(loop, afterMs);
    referee.expectTermination(id);
    await insist((service) => service.terminate(id));
  }

  await sleep(loop, errand.startAfterMs);
  const { delayMs } = program;
  const [input, onEnd] = [{ ...program, notBefore: loop.now() + (delayMs ?? 0) }, errand.hasOnEnd ? ON_END : undefined];
  const started = await insist((service) => service.start({ id, task: program.sort, input, priority, delayMs, onEnd }));
  if (started === 'TOO_LARGE') return referee.judgeRefusal(id);
  if (world.settings.storage !== undefined && !errand.isBare) referee.expectArchived(id);
  const terminated = terminateAfterMs === undefined ? undefined : terminate(terminateAfterMs);
  const followed: Output[] = [];
  for (let cursor: string | undefined; ;) {
    if (hasOutputs) cursor = await follow(followed, cursor);
    const state: AlgorithmState | Refusal = await insist((service) => service.state(id, WAIT_MS));
    if (typeof state !== 'string' && state.status === 'STARTED') continue;
    if (!hasOutputs) await insist((service) => service.details(id));
    const isOver = referee.judge(id, program, state) === 'over';
    if (isOver && hasOutputs && typeof state !== 'string' && cursor !== LOST) {
      const reread: Output[] = [];
      await follow(reread);
      referee.judgeOutputs(id, program, state, followed, reread);
    }
    if (isOver) break;
    if (referee.restarts.delete(id)) {
      // It is a new run, whose outputs begin afresh.
      await insist((service) => service.discard(id));
      cursor = undefined;
    }
    const retried = await insist((service) => service.retry(id));
    if (retried === 'TOO_LARGE') return referee.judgeRefusal(id);
  }
  await terminated;
}
