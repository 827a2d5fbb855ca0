import { broodOf, childId, nextId } from '../../core/protocol/ids.ts';
import { NO_SLOT, type Slot } from '../../core/protocol/lines.ts';
import type { Kind } from '../../core/protocol/kinds.ts';
import type { PlannedTask } from '../../tasks/task.ts';
import type { Attempt, Body, Site } from './attempt.ts';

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
  context: string | undefined;
  brood: Brood;
  reported: boolean;
}

/** Most tasks that run inline never need an id, so a brood's name is worked out only when asked for. */
export interface Brood {
  name: string | undefined;
  parent: InlineTask | undefined;
  role: 'added' | 'joined';
}

export function nameOf(brood: Brood): string {
  // A loop, since a chain can be deeper than the stack.
  const unnamed: Brood[] = [];
  for (let at = brood; at.name === undefined; at = at.parent!.brood) unnamed.push(at);
  for (const at of unnamed.reverse()) {
    at.name = broodOf(at.parent!.id, at.role);
    at.parent = undefined;
  }
  return brood.name!;
}

export function slotOf({ join, index, slot }: Destination): Slot {
  return join ? childId(nameOf(join.brood), index) : slot;
}

/** A pure task that runs inside the attempt of an ancestor. It is a child, or else the `next` of a join that is full. */
export class InlineTask implements Body, Destination {
  readonly root: Attempt;
  readonly brood: Brood;
  readonly index: number;
  readonly depth: number;
  readonly task: PlannedTask | undefined;
  readonly join: LocalJoin | undefined;
  context: unknown;
  added: PlannedTask[] | undefined;
  solved: Body['solved'];
  joined = false;
  returned = false;
  /** It asked for something that only an attempt of its own can give. */
  escaped = false;

  constructor(
    root: Attempt,
    brood: Brood,
    index: number,
    depth: number,
    task: PlannedTask | undefined,
    join: LocalJoin | undefined,
  ) {
    this.root = root;
    this.brood = brood;
    this.index = index;
    this.depth = depth;
    this.task = task;
    this.join = join;
  }

  get kind(): Kind {
    return this.task ? this.task.kind : this.join!.next;
  }

  get id(): string {
    return this.task ? childId(nameOf(this.brood), this.index) : nextId(nameOf(this.brood));
  }

  get number(): number {
    return 1;
  }

  get site(): Site {
    return this.root.site;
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
