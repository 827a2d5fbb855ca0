import type { Kind } from '../../core/protocol/kinds.ts';
import type { CarriedJoin, Line } from '../../core/protocol/lines.ts';
import type { PlannedTask } from '../../tasks/task.ts';
import type { Packed } from '../../tasks/values/codec.ts';
import type { Assignment } from './assignments.ts';
import { attemptOver, AttemptScope, type InvocationView } from './attempt-scope.ts';

/** A task's body at work, as its `ctx` sees it. */
export interface TaskBody {
  readonly invocation: InvocationView;
  readonly kind: Kind;
  readonly id: string;
  /** Which attempt this is. */
  readonly number: number;
  readonly context: unknown;
  readonly returned: boolean;
  readonly isCancelled: boolean;
  added: PlannedTask[] | undefined;
  emitted: Packed[] | undefined;
  /** Its last lines of `ctx.log`. */
  logged?: string[];
  solved: { value: Packed; stop: boolean } | undefined;
  joined: boolean;
  signal(): AbortSignal;
  openScope(): AttemptScope;
}

const NONE: CarriedJoin[] = [];

/** One run of a task's body, and what it has asked for so far. Most tasks use little of it, so all is made on demand. */
export class Attempt implements TaskBody {
  readonly invocation: InvocationView;
  readonly assignment: Assignment;
  readonly line: Line;
  readonly startedAt: number;
  context: unknown;
  carried = NONE;
  added: PlannedTask[] | undefined;
  emitted: Packed[] | undefined;
  logged?: string[];
  solved: TaskBody['solved'];
  joined = false;
  /** Its input has been fetched, so an error from here on is the task's own. */
  began = false;
  returned = false;
  /** Its time is up. That is later than its return if pure tasks ran inline in between. */
  stopped = false;
  busyMs = 0;
  /** Its outcome must not be committed, since it may have cut its work short on being cancelled. */
  discarded = false;
  scope: AttemptScope | undefined;
  /** While it is awaited: fails it with an error that nothing caught. Returns false if it is too late for that. */
  crash: ((error: unknown, isExcused?: boolean) => boolean) | undefined;
  /** While it is awaited: frees its lane, though its code may run on. */
  stopWaiting: (() => void) | undefined;
  private controller: AbortController | undefined;
  private cancellation: Error | undefined;

  constructor(invocation: InvocationView, assignment: Assignment, line: Line, startedAt: number) {
    this.invocation = invocation;
    this.assignment = assignment;
    this.line = line;
    this.startedAt = startedAt;
  }

  get kind(): Kind {
    return this.invocation.batch.kind;
  }

  get id(): string {
    return this.line.id;
  }

  get number(): number {
    return this.assignment.attempt;
  }

  get isCancelled(): boolean {
    return this.cancellation !== undefined;
  }

  signal(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.cancellation) this.abandon(this.cancellation);
    return this.controller.signal;
  }

  openScope(): AttemptScope {
    if (this.scope) return this.scope;
    this.scope = new AttemptScope(this);
    if (this.cancellation) this.scope.abort(this.cancellation);
    else if (this.returned) this.scope.abort(attemptOver('The task has already returned.'));
    return this.scope;
  }

  /** Tells the task to stop. One that never notices can still complete, and then a retry need not repeat it. */
  cancel(reason: Error): void {
    this.cancellation ??= reason;
    if (this.controller && !this.stopped) this.discarded = true;
    this.controller?.abort(reason);
    this.scope?.abort(reason);
  }

  abandon(reason: Error): void {
    this.discarded = true;
    this.cancel(reason);
  }

  /** One of its calls was cut short. */
  interrupted(): void {
    if (this.cancellation) this.discarded = true;
  }
}
