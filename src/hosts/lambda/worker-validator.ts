import { DreyError, isDreyError, messageOf, type ErrorCode } from '../../core/errors.ts';
import type { Kind } from '../../core/protocol/kinds.ts';
import type { TaskSummary } from '../../engine/service/service.ts';
import { validatorOf, type StartValidator } from '../../engine/service/start-validator.ts';
import type { Catalog } from '../../tasks/catalog.ts';
import { defaultKind } from '../../tasks/define-task.ts';
import { readDeployment } from './deployment.ts';
import type { Functions } from './functions.ts';

/** Long enough for a cold start, and two fit in the time of one request. */
const ANSWER_MS = 12_000;

/** An event that asks the worker function about its app, in place of a batch. */
export interface Question {
  question: 'describe' | [task: string, input: string];
}

interface Description {
  revision: string | undefined;
  tasks: TaskSummary[];
  kinds: Kind[];
  /** The tasks whose input only the app can judge. */
  withSchema: string[];
}

export type Answer = { value: Description | Kind } | { refusal: [code: ErrorCode, message: string] };

export function isQuestion(event: unknown): event is Question {
  return typeof event === 'object' && event !== null && 'question' in event;
}

export async function answerQuestion(catalog: Catalog, { question }: Question): Promise<Answer> {
  if (question === 'describe') {
    const kinds = catalog.kinds();
    const withSchema = kinds.map(({ name }) => name).filter((name) => catalog.get(name).schema);
    return { value: { revision: process.env.DREY_APP_REVISION, tasks: catalog.summaries(), kinds, withSchema } };
  }
  try {
    return { value: await validatorOf(catalog).check(...question) };
  } catch (error) {
    if (!isDreyError(error)) throw error;
    return { refusal: [error.code, error.message] };
  }
}

/**
 * For a function that does not load the app: it asks the worker function, which its role must let it invoke. While that
 * is throttled a start is taken on trust, and a wrong one fails when it runs.
 */
export function workerValidator(functions: Pick<Functions, 'invoke'>): StartValidator {
  let cached: Description | undefined;

  async function describe(): Promise<Description | undefined> {
    if (cached) return cached;
    const description = await ask<Description>(functions, 'describe');
    // In the middle of a deploy, the answer can come from another revision of the app.
    if (description?.revision && description.revision === process.env.DREY_APP_REVISION) cached = description;
    return description;
  }

  async function demandDescription(): Promise<Description> {
    const description = await describe();
    if (description) return description;
    throw new DreyError('UNAVAILABLE', "The worker function, which knows the app's tasks, is throttled. Try again.");
  }

  return {
    async check(task, input) {
      const description = await describe();
      if (!description) return defaultKind(task);
      const known = description.kinds.find(({ name }) => name === task);
      if (known && !description.withSchema.includes(task)) return known;
      const kind = (await ask<Kind>(functions, [task, input])) ?? known;
      if (kind) return kind;
      throw new DreyError('UNKNOWN_TASK', `Unknown task ${JSON.stringify(task)}. GET /tasks lists the app's tasks.`);
    },
    tasks: async () => (await demandDescription()).tasks,
    kinds: async () => (await demandDescription()).kinds,
  };
}

/** Returns undefined if the worker is throttled, or the question is too large for an event. */
async function ask<Value>(
  functions: Pick<Functions, 'invoke'>,
  question: Question['question'],
): Promise<Value | undefined> {
  const unavailable = (cause: string): DreyError =>
    new DreyError('UNAVAILABLE', `The worker function could not be asked about the app's tasks: ${cause}`);
  const reply = await functions
    .invoke(readDeployment().functions.worker, { question } satisfies Question, AbortSignal.timeout(ANSWER_MS))
    .catch((error: unknown) => {
      if ((error as Error).name === 'TooManyRequestsException' || isDreyError(error, 'INVALID_ARGUMENT')) return;
      throw unavailable(messageOf(error));
    });
  if (!reply) return undefined;
  if (reply.failed) throw unavailable((reply.payload as { errorMessage?: string } | null)?.errorMessage ?? 'it failed');
  const answer = reply.payload as Answer;
  if ('refusal' in answer) throw new DreyError(...answer.refusal);
  return answer.value as Value;
}
