import { Catalog } from '../../tasks/catalog.ts';
import type { TaskContext } from '../../tasks/context.ts';
import { specOfKind, type TaskSpec } from '../../tasks/define-task.ts';
import { asTask, isJoin, type PlannedTask } from '../../tasks/task.ts';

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

  constructor(initial: PlannedTask, adapt: Adapt) {
    super([Object.assign(() => {}, { [Symbol.for('drey.definition')]: specOfKind(initial.kind) })], adapt);
    this.wrap = adapt;
    this.learn(initial.kind);
  }

  override get(name: string): TaskSpec {
    return this.learnt.get(name) ?? super.get(name);
  }

  private learn(kind: TaskSpec['kind']): void {
    if (this.learnt.has(kind.name)) return;
    const spec = specOfKind(kind);
    this.learnt.set(kind.name, this.wrap({ ...spec, process: (input, ctx) => spec.process(input, this.watch(ctx)) }));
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
