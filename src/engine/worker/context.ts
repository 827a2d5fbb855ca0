import type { LogFields, Logger } from '../../core/environment.ts';
import { DreyError } from '../../core/errors.ts';
import { validateInput } from '../../tasks/catalog.ts';
import type { TaskContext, TaskLog } from '../../tasks/context.ts';
import { specOf, type TaskSpec } from '../../tasks/define-task.ts';
import { STRUCTURES, type Structures } from '../../tasks/structures/structures.ts';
import { asTask, PlannedJoin, type Task } from '../../tasks/task.ts';
import { encodeValue } from '../../tasks/values/codec.ts';
import type { RunningTask } from './attempt.ts';

/** The `ctx` of a task. Its functions are getters, so that they survive destructuring and cost nothing until used. */
class Context implements Omit<TaskContext, keyof Structures> {
  readonly #attempt: RunningTask;

  static {
    for (const [getter, create] of Object.entries(STRUCTURES)) {
      Object.defineProperty(Context.prototype, getter, {
        get(this: Context): unknown {
          return (name: string, options?: unknown): unknown =>
            (create as (...args: unknown[]) => unknown)(this.#attempt.openScope(), name, options);
        },
      });
    }
  }

  constructor(attempt: RunningTask) {
    this.#attempt = attempt;
  }

  get id(): string {
    return this.#attempt.id;
  }

  get algorithmId(): string {
    return this.#attempt.invocation.batch.algorithmId;
  }

  get attempt(): number {
    return this.#attempt.number;
  }

  get context(): unknown {
    return this.#attempt.context;
  }

  get signal(): AbortSignal {
    return this.#attempt.signal();
  }

  get log(): TaskLog {
    const { invocation, kind } = this.#attempt;
    const { algorithmId, id: taskId, attempt } = this;
    const at =
      (level: keyof Logger) =>
      (message: string, fields?: LogFields): void =>
        invocation.store.environment.log[level](message, { ...fields, algorithmId, task: kind.name, taskId, attempt });
    return Object.assign(at('info'), { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') });
  }

  get hazelcast(): TaskContext['hazelcast'] {
    const { client } = this.#attempt.invocation.store.grid;
    if (client) return client as TaskContext['hazelcast'];
    throw new DreyError(
      'INVALID_CONFIG',
      'ctx.hazelcast needs a cluster, and this run is embedded. Name one with --hazelcast.',
    );
  }

  get addNewTask(): TaskContext['addNewTask'] {
    return (task) => {
      const planned = asTask(task, 'addNewTask');
      if (!this.#isLate('addNewTask')) (this.#attempt.added ??= []).push(planned);
    };
  }

  get algorithmSolved(): TaskContext['algorithmSolved'] {
    return (result, options) => {
      const value = encodeValue(result, 'The result');
      if (this.#isLate('algorithmSolved')) return;
      const earlier = this.#attempt.solved;
      this.#attempt.solved = { value: earlier?.value ?? value, stop: earlier?.stop === true || options?.stop === true };
    };
  }

  get join(): TaskContext['join'] {
    return (tasks: readonly Task[], next: unknown, context?: unknown) => {
      const kind = specOf(next)?.kind;
      if (!Array.isArray(tasks) || !kind) {
        throw new DreyError(
          'INVALID_ARGUMENT',
          'join takes an array of tasks, then a definition: join([a(1), a(2)], sum).',
        );
      }
      this.#attempt.joined = true;
      return new PlannedJoin(
        [...tasks].map((task) => asTask(task, 'join')),
        kind,
        context,
      ) as never;
    };
  }

  /** A throw here would land in a stray callback and take the batch's other tasks down with the process. */
  #isLate(call: string): boolean {
    const { returned, isCancelled } = this.#attempt;
    if (returned && !isCancelled)
      this.log.error(`${call} has no effect after its task has returned. Is an await missing?`);
    return returned;
  }
}

/** Checks the input against its schema, and calls `process`. */
export function invoke(spec: TaskSpec, input: unknown, body: RunningTask): unknown {
  const ctx = new Context(body) as unknown as TaskContext;
  const valid = spec.schema ? validateInput(spec, input) : input;
  return valid instanceof Promise ? invokeLater(spec, valid, ctx) : spec.process(valid, ctx);
}

async function invokeLater(spec: TaskSpec, input: Promise<unknown>, ctx: TaskContext): Promise<unknown> {
  return spec.process(await input, ctx);
}
