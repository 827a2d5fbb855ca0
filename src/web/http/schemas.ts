import { z } from 'zod';
import { DELAY_MS_MAX, type ErrorCode } from '../../core/errors.ts';
import type { AlgorithmState, WorkerStats } from '../../core/protocol/state.ts';
import type { AlgorithmDetails } from '../../engine/service/service.ts';
import { PRIORITY_MAX } from '../../engine/service/start.ts';
import { PAGE_SIZE_MAX } from '../../engine/service/states.ts';
import { WAIT_SECONDS_MAX } from './limits.ts';
import { STATUS_OF_CODE } from './problem.ts';

// Each schema is made by a function, so that a bundle that does not serve HTTP drops them and zod.

type Optional<Schema extends z.ZodType> = z.ZodOptional<Schema>;

export function idSchema(): z.ZodString {
  return z.string().describe('1 to 128 printable characters, with no slash or backslash and no space at either end.');
}

function valueSchema(): z.ZodUnknown {
  return z.unknown().describe('JSON. What JSON cannot spell is tagged, as in {"$drey":"bigint","value":"1"}.');
}

export function startSchema(): z.ZodObject<{
  task: z.ZodString;
  input: Optional<z.ZodUnknown>;
  id: Optional<z.ZodString>;
  priority: Optional<z.ZodInt>;
  maxDurationMs: Optional<z.ZodNumber>;
  delayMs: Optional<z.ZodNumber>;
  onEnd: Optional<z.ZodString>;
}> {
  return z.strictObject({
    task: z.string().describe('The name of the initial task.'),
    input: valueSchema().optional(),
    id: idSchema().optional(),
    priority: z.int().min(0).max(PRIORITY_MAX).describe('1, the default, goes before 2.').optional(),
    maxDurationMs: z.number().positive().describe("Overrides the initial task's limit.").optional(),
    delayMs: z.number().min(0).max(DELAY_MS_MAX).describe('Holds the initial task back, for up to 30 days.').optional(),
    onEnd: z
      .string()
      .describe('The name of a task that starts, on the final state, when this algorithm ends.')
      .optional(),
  });
}

export function waitSchema(): z.ZodObject<{ wait: Optional<z.ZodCoercedNumber> }> {
  const meaning = `Seconds to wait for the algorithm's end. More than ${WAIT_SECONDS_MAX} counts as ${WAIT_SECONDS_MAX}.`;
  return z.strictObject({ wait: z.coerce.number('Give a number of seconds').min(0).describe(meaning).optional() });
}

export function outputsQuerySchema(): z.ZodObject<{
  wait: Optional<z.ZodCoercedNumber>;
  cursor: Optional<z.ZodString>;
}> {
  return z.strictObject({
    cursor: z.string().describe('The "next" of the reply before. Leave it out, or empty, for the first.').optional(),
    wait: waitSchema().shape.wait.describe(`Seconds to wait for an output, up to ${WAIT_SECONDS_MAX}.`),
  });
}

export function pagingSchema(): z.ZodObject<{ limit: Optional<z.ZodCoercedNumber>; cursor: Optional<z.ZodString> }> {
  const limit = z.coerce.number('Give a whole number').int().min(1).max(PAGE_SIZE_MAX);
  return z.strictObject({
    limit: limit.describe('The most algorithms on a page. Default: 100.').optional(),
    cursor: z.string().describe('The "next" of the page before.').optional(),
  });
}

export type ReplyName =
  'State' | 'Details' | 'Outputs' | 'Page' | 'Terminated' | 'Tasks' | 'Workers' | 'Health' | 'OpenApi' | 'Problem';

export function replySchemas(): Record<ReplyName, z.ZodType> {
  const count = z.int().min(0);
  const state = z.object({
    id: idSchema(),
    task: z.string(),
    status: z.enum(['STARTED', 'COMPLETED', 'TERMINATED', 'TIMEOUT', 'FAILED']),
    priority: count,
    result: valueSchema(),
    resultOmitted: z.literal(true).describe('In a list: the result is too large for a reply.').optional(),
    tasksAdded: count,
    tasksCompleted: count,
    tasksQueued: count,
    tasksRunning: count,
    tasksRecovered: count,
    errorTasks: z.array(
      z.object({
        id: z.string(),
        name: z.string(),
        status: z.enum(['FAILED', 'TIMEOUT']),
        attempts: count,
        message: z.string(),
        stack: z.string(),
      }),
    ),
    timeOfProcessingMs: count,
    warning: z.string().describe('Why workers cannot be started for it, while that is so.').optional(),
  }) satisfies z.ZodType<AlgorithmState>;
  const worker = z.object({
    id: z.string(),
    totalCores: count,
    workingCores: count,
    tasksCompleted: count,
  }) satisfies z.ZodType<WorkerStats>;
  const anyObject = z.record(z.string(), z.unknown());
  return {
    State: state,
    Details: z.object({
      work: z.array(z.object({ name: z.string(), completed: count, busyMs: z.number() })),
      failedInputs: z.array(
        z.object({ id: z.string(), input: z.string(), truncated: z.boolean(), log: z.array(z.string()) }),
      ),
      running: z.array(
        z.object({ id: z.string(), name: z.string(), attempt: count, runningMs: count, input: z.string() }),
      ),
      recovered: z.array(state.shape.errorTasks.element.extend({ input: z.string() })),
      outputs: z.object({ count, newest: z.array(z.string()) }),
    }) satisfies z.ZodType<AlgorithmDetails>,
    Outputs: z.object({ outputs: z.array(valueSchema()), next: z.string().nullable() }),
    Page: z.object({ algorithms: z.array(state), next: z.string().nullable() }),
    Terminated: z.object({ terminated: count, algorithms: z.array(state).describe('As many as fit in a reply.') }),
    Tasks: z.array(z.object({ name: z.string(), schema: anyObject.nullable() })),
    Workers: z.array(worker),
    Health: z.object({ status: z.literal('ok') }),
    OpenApi: anyObject,
    Problem: z.object({
      type: z.string(),
      title: z.string(),
      status: z.int(),
      detail: z.string(),
      code: z.enum(Object.keys(STATUS_OF_CODE) as ErrorCode[]),
    }),
  };
}
