import { childId, indexPart, siblingsPart } from '../../core/protocol/ids.ts';
import { kindKey, type Kind } from '../../core/protocol/kinds.ts';
import {
  formatDueTimes,
  formatLine,
  inGroups,
  joinLines,
  joinPairs,
  NO_SLOT,
  OWN_SLOT,
  referTo,
  ROOT_SLOT,
  valuePair,
  type Line,
  type Slot,
  type Stored,
} from '../../core/protocol/lines.ts';
import type { Commit, Failure, ReplayDigest, Sender, Span, Starts } from '../../core/protocol/messages.ts';
import type { Recovered, Work } from '../../core/protocol/run.ts';
import type { ErrorTask } from '../../core/protocol/state.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import type { Entry } from '../../grid/grid.ts';
import type { PlannedTask } from '../../tasks/task.ts';
import type { Assignment } from './assignments.ts';

/** The new tasks of one kind. */
interface Group {
  kind: Kind;
  lines: string[];
  delayed: { delayMs: number; line: string }[];
}

const RECOVERED_MESSAGE_LENGTH_MAX = 300;

/** The outcomes of some of a batch's tasks, on their way to one commit. */
export class CommitBuilder {
  starts: Starts | undefined;
  readonly failures: Failure[] = [];
  readonly replayed: ReplayDigest[] = [];
  private readonly done: Assignment[] = [];
  private readonly returned: Assignment[] = [];
  private readonly kinds = new Map<string, Group>();
  private readonly outputs: string[] = [];
  private recovered: Recovered | undefined;
  private readonly joins: Commit['joins'] = [];
  private readonly values = new Map<string, string[]>();
  private readonly work = new Map<string, Work>();
  private depth = 0;
  private carried = 0;
  private root: string | undefined;
  private solved: { value: string; stop: boolean } | undefined;

  get isEmpty(): boolean {
    return this.done.length + this.returned.length + this.failures.length === 0 && !this.starts;
  }

  complete(assignment: Assignment): void {
    this.done.push(assignment);
  }

  handBack(assignment: Assignment): void {
    this.returned.push(assignment);
  }

  count(name: string, tasks: number, busyMs: number): void {
    let work = this.work.get(name);
    if (!work) this.work.set(name, (work = { name, count: 0, busyMs: 0 }));
    work.count += tasks;
    work.busyMs += busyMs;
  }

  /** For tasks that ran inline: how deep they went, and how many joins had come with them. */
  reach(depth: number, carried: number): void {
    this.depth = Math.max(this.depth, depth);
    this.carried += carried;
  }

  addChild(siblings: string, index: number, parentDepth: number, slot: Slot, task: PlannedTask): void {
    const { kind, input, delayMs } = task;
    const line = formatLine(childId(siblings, index), this.depthBelow(parentDepth, kind), slot, input);
    if (delayMs > 0) this.groupOf(kind).delayed.push({ delayMs, line });
    else this.groupOf(kind).lines.push(line);
  }

  /** Opens a join that takes over the slot of `parent`. `pairs` holds its context and any values already known. */
  addJoin(siblings: string, parent: Omit<Line, 'input'>, next: Kind, waiting: number, pairs: string): void {
    const slot = parent.slot === OWN_SLOT ? parent.id : parent.slot;
    this.joins.push({ id: siblings, next, depth: this.depthBelow(parent.depth, next), slot, waiting, pairs });
  }

  deliver({ id, slot }: Pick<Line, 'id' | 'slot'>, value: string): void {
    if (slot === NO_SLOT) return;
    if (slot === ROOT_SLOT) {
      this.root = value;
      return;
    }
    const place = slot === OWN_SLOT ? id : slot;
    const siblings = siblingsPart(place);
    const pair = valuePair(indexPart(place), value);
    const pairs = this.values.get(siblings);
    if (pairs) pairs.push(pair);
    else this.values.set(siblings, [pair]);
  }

  emit(outputs: string[]): void {
    for (const output of outputs) this.outputs.push(output);
  }

  recover(error: ErrorTask): void {
    const { count = 0, newest = [] } = this.recovered ?? {};
    const brief = { ...error, message: error.message.slice(0, RECOVERED_MESSAGE_LENGTH_MAX), stack: '' };
    this.recovered = { count: count + 1, newest: [...newest, brief].slice(-THRESHOLDS.errorsMax) };
  }

  solve(value: string, stop: boolean): void {
    this.solved = { value: this.solved?.value ?? value, stop: stop || (this.solved?.stop ?? false) };
  }

  /** The commit, and the blobs that must be stored before it is appended. */
  finish(
    sender: Sender,
    serial: number,
    last: boolean,
    date: number,
  ): { commit: Commit; blobs: Entry[]; outputBlobs: Entry[] } {
    const [blobs, outputBlobs]: [Entry[], Entry[]] = [[], []];
    const store = (text: string, among: Entry[] = blobs): Stored => {
      if (text.length <= THRESHOLDS.inlineLengthMax) return text;
      const key = `${sender.execution}.${serial}.b${among.length}`;
      among.push([key, text]);
      return referTo(key);
    };
    const commit: Commit = {
      type: 'commit',
      ...sender,
      serial,
      last,
      done: spansOf(this.done),
      returned: spansOf(this.returned),
      failures: this.failures,
      chunks: [],
      joins: this.joins,
      values: [],
      replayed: this.replayed,
      work: [...this.work.values()],
      depth: this.depth,
    };
    for (const { kind, lines, delayed } of this.kinds.values()) {
      // In order of their dates, so that what is due is always at the front of a chunk.
      const dates = delayed.sort((a, b) => a.delayMs - b.delayMs).map(({ delayMs }) => Math.ceil(date + delayMs) + 1);
      let from = 0;
      for (const part of split(
        delayed.map(({ line }) => line),
        THRESHOLDS.chunkTasksMax,
      )) {
        const due = formatDueTimes(dates.slice(from, (from += part.length)));
        commit.chunks.push({ kind, count: part.length, lines: store(joinLines(part)), due });
      }
      for (const part of split(lines, THRESHOLDS.chunkTasksMax))
        commit.chunks.push({ kind, count: part.length, lines: store(joinLines(part)) });
    }
    for (const join of commit.joins) join.pairs = store(join.pairs);
    for (const [siblings, pairs] of this.values) {
      for (const part of split(pairs, Infinity))
        commit.values.push({ join: siblings, count: part.length, pairs: store(joinPairs(part)) });
    }
    for (const part of split(this.outputs, Infinity)) {
      (commit.outputs ??= []).push({ count: part.length, lines: store(joinLines(part), outputBlobs) });
    }
    if (this.recovered) commit.recovered = this.recovered;
    if (this.starts) commit.starts = this.starts;
    if (this.carried > 0) commit.carried = this.carried;
    if (this.root !== undefined) commit.root = store(this.root);
    if (this.solved) commit.solved = { value: store(this.solved.value), stop: this.solved.stop };
    return { commit, blobs, outputBlobs };
  }

  private depthBelow(parentDepth: number, kind: Kind): number {
    const depth = kind.endless ? parentDepth : parentDepth + 1;
    if (depth > this.depth) this.depth = depth;
    return depth;
  }

  private groupOf(kind: Kind): Group {
    const key = kindKey(kind);
    let group = this.kinds.get(key);
    if (!group) this.kinds.set(key, (group = { kind, lines: [], delayed: [] }));
    return group;
  }
}

function split(texts: string[], countMax: number): string[][] {
  return inGroups(texts, (text) => text.length, countMax);
}

function spansOf(assignments: Assignment[]): Span[] {
  const spans: Span[] = [];
  let last: Span | undefined;
  for (const { chunk, index } of assignments) {
    if (last?.chunk === chunk && last.to === index) last.to++;
    else spans.push((last = { chunk, from: index, to: index + 1 }));
  }
  return spans;
}
