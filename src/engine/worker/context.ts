import type { LogFields, Logger } from '../../core/environment.ts';
import { DreyError, FatalError, messageOf } from '../../core/errors.ts';
import type { ErrorTask } from '../../core/protocol/state.ts';
import { validateInput } from '../../tasks/catalog.ts';
import { SHUFFLE, type Shared, type ShuffleFiles, type TaskContext, type TaskLog } from '../../tasks/context.ts';
import { specOf, type TaskSpec } from '../../tasks/define-task.ts';
import { STRUCTURES, type Structures } from '../../tasks/structures/structures.ts';
import { asTask, PlannedJoin, type Task } from '../../tasks/task.ts';
import { packValue } from '../../tasks/values/codec.ts';
import type { TaskBody } from './attempt.ts';
import { readShared, share, shuffleFiles } from './sharing.ts';
import { Transactor } from './transactor.ts';

const [LOG_LINES_MAX, LOG_LINE_LENGTH_MAX] = [20, 500];

/** The `ctx` of a task. Its functions are getters, so that they survive destructuring and cost nothing until used. */
class Context implements Omit<TaskContext, keyof Structures> {
  readonly #attempt: TaskBody;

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

  constructor(attempt: TaskBody) {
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
      (message: string, fields?: LogFields): void => {
        invocation.store.environment.log[level](message, { ...fields, algorithmId, task: kind.name, taskId, attempt });
        const lines = (this.#attempt.logged ??= []);
        if (lines.push(logLine(level, message, fields)) > LOG_LINES_MAX) lines.shift();
      };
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

  get emit(): TaskContext['emit'] {
    return (value) => {
      const encoded = packValue(value, 'An output');
      if (!this.#isLate('emit')) (this.#attempt.emitted ??= []).push(encoded);
    };
  }

  get transaction(): TaskContext['transaction'] {
    return (body, options) => {
      const scope = this.#attempt.openScope();
      return scope.local('transactor', () => new Transactor(scope)).run(body, options) as never;
    };
  }

  get share(): TaskContext['share'] {
    return (value) => share(this.#attempt, value);
  }

  get read(): TaskContext['read'] {
    return <Value>(handle: Shared<Value>) => readShared(this.#attempt.invocation, handle) as Promise<Value>;
  }

  get [SHUFFLE](): ShuffleFiles {
    return shuffleFiles(this.#attempt);
  }

  get algorithmSolved(): TaskContext['algorithmSolved'] {
    return (result, options) => {
      const value = packValue(result, 'The result');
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

function logLine(level: string, message: unknown, fields: LogFields | undefined): string {
  const line = `${level} ${messageOf(message)}${fields === undefined ? '' : ` ${messageOf({ ...fields, message: undefined })}`}`;
  return line.slice(0, LOG_LINE_LENGTH_MAX);
}

/** Calls `fallback`. It gets the schema's output as `process` does, or the bare input if that is what was at fault. */
export async function recover(spec: TaskSpec, input: unknown, error: ErrorTask, body: TaskBody): Promise<unknown> {
  if (!spec.fallback) throw new FatalError(`${error.message} (The app no longer has a fallback for this task.)`);
  let valid = input;
  try {
    valid = await validateInput(spec, input);
  } catch {
    // The error says so.
  }
  return spec.fallback(valid, { ...error, id: body.id }, new Context(body) as unknown as TaskContext);
}

/** Checks the input against its schema, and calls `process`. */
export function invoke(spec: TaskSpec, input: unknown, body: TaskBody): unknown {
  const ctx = new Context(body) as unknown as TaskContext;
  const valid = spec.schema ? validateInput(spec, input) : input;
  return valid instanceof Promise ? invokeLater(spec, valid, ctx) : spec.process(valid, ctx);
}

async function invokeLater(spec: TaskSpec, input: Promise<unknown>, ctx: TaskContext): Promise<unknown> {
  return spec.process(await input, ctx);
}
