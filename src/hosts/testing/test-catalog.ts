import { Catalog } from '../../tasks/catalog.ts';
import type { TaskContext } from '../../tasks/context.ts';
import { specOfKind, type TaskSpec } from '../../tasks/define-task.ts';
import { asTask, isJoin } from '../../tasks/task.ts';

export type Adapt = (spec: TaskSpec) => TaskSpec;

/** The tasks of a given app, so that one which it does not export fails as it would on a worker. */
export class AppCatalog extends Catalog {
  private readonly adapt: Adapt;

  constructor(app: object, adapt: Adapt) {
    super(app, 'The app');
    this.adapt = adapt;
  }

  override get(name: string): TaskSpec {
    return this.adapt(super.get(name));
  }
}

/** A catalog for a test with no app. It takes each definition from the first task that uses it. */
export class LearningCatalog extends AppCatalog {
  private readonly learnt = new Map<string, TaskSpec>();
  private readonly wrap: Adapt;

  constructor(first: (TaskSpec | undefined)[], adapt: Adapt) {
    const specs = first.filter((spec) => spec !== undefined);
    super(
      specs.map((spec) => Object.assign(() => {}, { [Symbol.for('drey.definition')]: spec })),
      adapt,
    );
    this.wrap = adapt;
    for (const { kind } of specs) this.learn(kind);
  }

  override get(name: string): TaskSpec {
    return this.learnt.get(name) ?? super.get(name);
  }

  private learn(kind: TaskSpec['kind']): void {
    if (this.learnt.has(kind.name)) return;
    const spec = specOfKind(kind);
    const { process, fallback } = spec;
    const watched: TaskSpec = {
      ...spec,
      process: (input, ctx) => process(input, this.watch(ctx)),
      fallback: fallback && ((input, error, ctx): unknown => fallback(input, error, this.watch(ctx))),
    };
    this.learnt.set(kind.name, this.wrap(watched));
  }

  private watch(ctx: TaskContext): TaskContext {
    const addNewTask: TaskContext['addNewTask'] = (task) => {
      this.learn(asTask(task, 'addNewTask').kind);
      ctx.addNewTask(task);
    };
    const join = (...parts: Parameters<TaskContext['join']>): unknown => {
      const made: unknown = ctx.join(...parts);
      if (isJoin(made)) for (const kind of [made.next, ...made.tasks.map((task) => task.kind)]) this.learn(kind);
      return made;
    };
    const own = { addNewTask, join };
    return new Proxy(ctx, { get: (_, key): unknown => Reflect.get(Object.hasOwn(own, key) ? own : ctx, key) });
  }
}
