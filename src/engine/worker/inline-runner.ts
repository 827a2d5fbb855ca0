import { invariant } from '../../core/errors.ts';
import { indexPart, siblingsOf, siblingsPart } from '../../core/protocol/ids.ts';
import { isInlinable, type Kind } from '../../core/protocol/kinds.ts';
import {
  joinPairs,
  NO_SLOT,
  openingPairs,
  OWN_SLOT,
  parsePairs,
  valuePair,
  type CarriedJoin,
} from '../../core/protocol/lines.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import type { Catalog } from '../../tasks/catalog.ts';
import type { TaskSpec } from '../../tasks/define-task.ts';
import { isJoin, type PlannedTask } from '../../tasks/task.ts';
import { decodeValue, packValue, unpackValue } from '../../tasks/values/codec.ts';
import { NOT_SIMPLE, quickCopy } from '../../tasks/values/quick-copy.ts';
import type { Attempt, TaskBody } from './attempt.ts';
import type { CommitBuilder } from './commit-builder.ts';
import { invoke } from './context.ts';
import { encodeOutcome, isThenable, Outcome } from './outcome.ts';
import { InlineTask, nameOf, slotOf, type Destination, type LocalJoin, type Siblings } from './pure-tree.ts';

/** Tasks that take less than this on average are timed only every few. */
const [TINY_MS, TINY_STRIDE] = [0.01, 8];

interface Tally {
  spec: TaskSpec;
  count: number;
  busyMs: number;
}

/**
 * Runs what a pure task spawns, depth first, until the slice ends, and then reports only the net result: the tasks and
 * joins that are left. A task that fails here is left too, and so gets its attempts in the ordinary way.
 */
export class InlineRunner extends Outcome {
  private readonly stack: InlineTask[] = [];
  private readonly left: InlineTask[] = [];
  /** Null for a kind that must not run here. */
  private readonly tallies = new Map<Kind, Tally | null>();
  private delivery: [slot: string, value: unknown] | undefined;
  private depth = 0;
  private readonly root: Attempt;
  private readonly catalog: Catalog;
  private readonly endsAt: number;

  constructor(root: Attempt, catalog: Catalog, endsAt: number) {
    super();
    this.root = root;
    this.catalog = catalog;
    this.endsAt = endsAt;
  }

  /** Goes on from the root's own value. Throws if that cannot be carried. */
  from(value: unknown): this | Promise<this> {
    const { root } = this;
    const { id, depth, slot } = root.line;
    root.returned = true;
    const destination = carry(root.carried, slot === OWN_SLOT ? id : slot, this.catalog);
    this.settle(root, value, depth, destination);
    return this.run();
  }

  override enter(commit: CommitBuilder): number {
    const left = [...this.stack.reverse(), ...this.left];
    for (const node of left) {
      if (node.task)
        commit.addChild(nameOf(node.siblings), node.index, node.depth - 1, node.join ? OWN_SLOT : NO_SLOT, node.task);
      for (let join = node.join; join && !join.reported; join = join.join) {
        join.reported = true;
        commit.addJoin(
          nameOf(join.siblings),
          { id: '', depth: join.depth - 1, slot: slotOf(join) },
          join.next,
          join.waiting,
          pairsOf(join, commit),
        );
      }
    }
    if (this.delivery) commit.deliver({ id: '', slot: this.delivery[0] }, packValue(this.delivery[1]));
    for (const [kind, tally] of this.tallies) {
      if (!tally) continue;
      commit.count(kind.name, tally.count, tally.busyMs);
      this.root.busyMs = Math.max(0, this.root.busyMs - tally.busyMs);
    }
    commit.reach(this.depth, this.root.carried.length);
    return left.length;
  }

  private run(): this | Promise<this> {
    const pending = this.runWhileSynchronous();
    return pending ? this.runAfter(pending) : this;
  }

  private async runAfter(first: Promise<void>): Promise<this> {
    for (let pending: Promise<void> | undefined = first; pending; pending = this.runWhileSynchronous()) await pending;
    return this;
  }

  private runWhileSynchronous(): Promise<void> | undefined {
    const { stack, root } = this;
    const { clock } = root.invocation.store.environment;
    let now = clock.now();
    let steps = 0;
    while (
      stack.length > 0 &&
      this.left.length < THRESHOLDS.leftTasksMax &&
      now < this.endsAt &&
      !root.isCancelled &&
      !root.solved?.stop
    ) {
      const node = stack.pop()!;
      const tally = this.tallyOf(node.kind);
      if (!tally || node.task?.delayMs) {
        this.left.push(node);
        continue;
      }
      try {
        const outcome = start(node, tally.spec);
        if (isThenable(outcome)) return this.completeLater(node, outcome, tally, now);
        this.complete(node, outcome, tally);
      } catch {
        this.giveUp(node);
      }
      // Reading the clock costs a tenth of a tiny task.
      if (
        ++steps % TINY_STRIDE !== 0 &&
        tally.count > THRESHOLDS.tinyProofTasks &&
        tally.busyMs < tally.count * TINY_MS
      )
        continue;
      const startedAt = now;
      now = clock.now();
      tally.busyMs += now - startedAt;
    }
    return undefined;
  }

  private async completeLater(
    node: InlineTask,
    outcome: PromiseLike<unknown>,
    tally: Tally,
    startedAt: number,
  ): Promise<void> {
    try {
      this.complete(node, await outcome, tally);
    } catch {
      this.giveUp(node);
    }
    tally.busyMs += this.root.invocation.store.environment.clock.now() - startedAt;
  }

  private tallyOf(kind: Kind): Tally | null {
    let tally = this.tallies.get(kind);
    if (tally === undefined) {
      const spec =
        isInlinable(kind) && this.root.invocation.batch.quick?.includes(kind.name) && this.catalog.find(kind.name);
      this.tallies.set(kind, (tally = spec ? { spec: this.catalog.get(kind.name), count: 0, busyMs: 0 } : null));
    }
    return tally;
  }

  private giveUp(node: InlineTask): void {
    node.returned = true;
    this.left.push(node);
  }

  private complete(node: InlineTask, value: unknown, tally: Tally): void {
    if (node.escaped) return this.giveUp(node);
    node.returned = true;
    this.settle(node, value, node.depth, node.destination);
    if (node.solved) this.root.solved = { value: this.root.solved?.value ?? node.solved.value, stop: node.solved.stop };
    if (node.emitted) for (const output of node.emitted) (this.root.emitted ??= []).push(output);
    if (node.depth > this.depth) this.depth = node.depth;
    tally.count++;
  }

  /** Only its first step can throw, so a task takes effect here as a whole or not at all. */
  private settle(body: TaskBody, value: unknown, depth: number, to: Destination): void {
    if (isJoin(value)) {
      const { tasks, next, context } = value;
      const siblings = siblingsFor(body, 'joined');
      const { join: outer, index, slot } = to;
      // oxlint-disable-next-line unicorn/no-new-array -- the holes mark the values still to come
      const values = new Array<unknown>(tasks.length);
      const join = {
        join: outer,
        index,
        slot,
        next,
        depth: depth + 1,
        values,
        waiting: tasks.length,
        context,
        siblings,
        reported: false,
      };
      if (tasks.length === 0) this.fire(join);
      this.push(tasks, siblings, depth + 1, join);
    } else {
      const copy = body.joined ? NOT_SIMPLE : quickCopy(value);
      this.deliver(to, copy === NOT_SIMPLE ? unpackValue(encodeOutcome(body, value)) : copy);
    }
    if (body.added) this.push(body.added, siblingsFor(body, 'added'), depth + 1, undefined);
    body.added = undefined;
  }

  private push(tasks: PlannedTask[], siblings: Siblings, depth: number, join: LocalJoin | undefined): void {
    for (let i = tasks.length - 1; i >= 0; i--)
      this.stack.push(new InlineTask(this.root, siblings, i, depth, tasks[i], join));
  }

  private deliver({ join, index, slot }: Destination, value: unknown): void {
    if (join) {
      join.values[index] = value;
      if (--join.waiting === 0) this.fire(join);
    } else if (slot !== NO_SLOT) {
      this.delivery = [slot, value];
    }
  }

  private fire(join: LocalJoin): void {
    this.stack.push(new InlineTask(this.root, join.siblings, 0, join.depth, undefined, join));
  }
}

function siblingsFor(body: TaskBody, role: Siblings['role']): Siblings {
  return body instanceof InlineTask
    ? { name: undefined, parent: body, role }
    : { name: siblingsOf(body.id, role), parent: undefined, role };
}

/** The task gets copies, since what it was given must stay as it was in case the task is left for another attempt. */
function start(node: InlineTask, spec: TaskSpec): unknown {
  const { task, join } = node;
  if (task) return invoke(spec, task.copyOfInput(), node);
  const { values, context } = join!;
  for (let i = 0; i < values.length; i++) invariant(i in values, 'a join lacked a value');
  if (context !== undefined) node.context = unpackValue(context);
  return invoke(spec, values.map(copyOf), node);
}

function copyOf(value: unknown): unknown {
  const copy = quickCopy(value);
  return copy === NOT_SIMPLE ? unpackValue(packValue(value)) : copy;
}

/** Rebuilds the joins that came with a task, innermost first, each waiting only for the one before. */
function carry(carried: CarriedJoin[], slot: string, catalog: Catalog): Destination {
  const first: Destination = { join: undefined, index: 0, slot };
  let inner = first;
  for (const { next, depth, slot: outerSlot, pairs } of carried) {
    const { values, count, size = count + 1, context } = parsePairs(pairs, decodeValue);
    const siblings: Siblings = { name: siblingsPart(inner.slot), parent: undefined, role: 'joined' };
    inner.index = indexPart(inner.slot);
    const lacksOne = count === size - 1 && Math.max(values.length, inner.index + 1) === size;
    invariant(lacksOne && !(inner.index in values), `a join of ${size} tasks had ${count + 1} values`);
    values.length = size;
    const join: LocalJoin = {
      join: undefined,
      index: 0,
      slot: outerSlot,
      // A `retry` of the algorithm cannot reach the options that lie inside a line.
      next: catalog.find(next.name)?.kind ?? next,
      depth,
      values,
      waiting: 1,
      context,
      siblings,
      reported: false,
    };
    inner = inner.join = join;
  }
  return first;
}

function pairsOf({ values, context }: LocalJoin, commit: CommitBuilder): string {
  const pairs = [openingPairs(values.length, context && commit.attach(context))];
  values.forEach((value, index) => pairs.push(valuePair(index, commit.attach(packValue(value)))));
  return joinPairs(pairs);
}
