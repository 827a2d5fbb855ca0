import { childId, nextId, siblingsOf } from '../../core/protocol/ids.ts';
import type { Kind } from '../../core/protocol/kinds.ts';
import { NO_SLOT, type Slot } from '../../core/protocol/lines.ts';
import type { PlannedTask } from '../../tasks/task.ts';
import type { Packed } from '../../tasks/values/codec.ts';
import type { InvocationView } from './attempt-scope.ts';
import type { Attempt, TaskBody } from './attempt.ts';

/** Where a value goes: into a join that this worker holds, or else to a slot that the poller knows. */
export interface Destination {
  join: LocalJoin | undefined;
  index: number;
  slot: Slot;
}

/** A join that has not been through the log, or that came along with the batch. */
export interface LocalJoin extends Destination {
  next: Kind;
  depth: number;
  /** Those still to come are holes. */
  values: unknown[];
  waiting: number;
  context: Packed | undefined;
  siblings: Siblings;
  reported: boolean;
}

/** Most tasks that run inline never need an id, so the part that siblings share is worked out only when asked for. */
export interface Siblings {
  name: string | undefined;
  parent: InlineTask | undefined;
  role: 'added' | 'joined';
}

export function nameOf(siblings: Siblings): string {
  // A loop, since a chain can be deeper than the stack.
  const unnamed: Siblings[] = [];
  for (let at = siblings; at.name === undefined; at = at.parent!.siblings) unnamed.push(at);
  for (const at of unnamed.reverse()) {
    at.name = siblingsOf(at.parent!.id, at.role);
    at.parent = undefined;
  }
  return siblings.name!;
}

export function slotOf({ join, index, slot }: Destination): Slot {
  return join ? childId(nameOf(join.siblings), index) : slot;
}

/** A pure task that runs inside the attempt of an ancestor. It is a child, or else the `next` of a join that is full. */
export class InlineTask implements TaskBody, Destination {
  readonly root: Attempt;
  readonly siblings: Siblings;
  readonly index: number;
  readonly depth: number;
  readonly task: PlannedTask | undefined;
  readonly join: LocalJoin | undefined;
  context: unknown;
  added: PlannedTask[] | undefined;
  emitted: Packed[] | undefined;
  solved: TaskBody['solved'];
  joined = false;
  returned = false;
  /** It asked for something that only an attempt of its own can give. */
  escaped = false;

  constructor(
    root: Attempt,
    siblings: Siblings,
    index: number,
    depth: number,
    task: PlannedTask | undefined,
    join: LocalJoin | undefined,
  ) {
    this.root = root;
    this.siblings = siblings;
    this.index = index;
    this.depth = depth;
    this.task = task;
    this.join = join;
  }

  get kind(): Kind {
    return this.task ? this.task.kind : this.join!.next;
  }

  get id(): string {
    return this.task ? childId(nameOf(this.siblings), this.index) : nextId(nameOf(this.siblings));
  }

  get number(): number {
    return 1;
  }

  get invocation(): InvocationView {
    return this.root.invocation;
  }

  get isCancelled(): boolean {
    return this.root.isCancelled;
  }

  get slot(): Slot {
    return NO_SLOT;
  }

  get destination(): Destination {
    return this.task ? this : this.join!;
  }

  signal(): AbortSignal {
    return this.root.signal();
  }

  openScope(): never {
    this.escaped = true;
    throw new Error('A pure task that uses a structure is run again on its own.');
  }
}
