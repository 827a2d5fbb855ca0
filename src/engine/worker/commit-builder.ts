import { childId, indexPart, siblingsPart } from '../../core/protocol/ids.ts';
import { kindKey, type Kind } from '../../core/protocol/kinds.ts';
import {
  describeInput,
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
import type { Recovered, Verdict, Work } from '../../core/protocol/run.ts';
import type { ErrorTask } from '../../core/protocol/state.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import type { PlannedTask } from '../../tasks/task.ts';
import { Attachments, encodeBlob, hasBytes } from '../../tasks/values/blob.ts';
import type { Packed } from '../../tasks/values/codec.ts';
import { newBlob, type NewBlob, type Side } from '../store/blobs.ts';
import type { Assignment } from './assignments.ts';

/** The new tasks of one kind. */
interface Group {
  kind: Kind;
  lines: string[];
  delayed: { delayMs: number; line: string }[];
}

const RECOVERED_MESSAGE_LENGTH_MAX = 300;
/** About what a line adds to its input. */
const FRAME_LENGTH = 32;

/** The outcomes of some of a batch's tasks, on their way to one commit. */
export class CommitBuilder {
  starts: Starts | undefined;
  verdict: Verdict | undefined;
  private readonly attachments = new Attachments();
  private length = 0;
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
    return this.done.length + this.returned.length + this.failures.length === 0 && !this.starts && !this.verdict;
  }

  /** About how much its tasks and values take. */
  get bytes(): number {
    return this.length + this.attachments.bytes;
  }

  /** It may say so of a commit that turns out to have none, but never the reverse. */
  hasBlobs(inlineMax: number): boolean {
    return 2 * this.length + FRAME_LENGTH * this.joins.length > inlineMax || this.attachments.bytes > 0;
  }

  /** The text that stands for a value in this commit's lines and pairs. */
  attach(value: Packed): string {
    const text = this.attachments.add(value);
    this.length += text.length + FRAME_LENGTH;
    return text;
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
    const line = formatLine(childId(siblings, index), this.depthBelow(parentDepth, kind), slot, this.attach(input));
    if (delayMs > 0) this.groupOf(kind).delayed.push({ delayMs, line });
    else this.groupOf(kind).lines.push(line);
  }

  /** Opens a join that takes over the slot of `parent`. `pairs` holds its context and any values already known. */
  addJoin(siblings: string, parent: Omit<Line, 'input'>, next: Kind, waiting: number, pairs: string): void {
    const slot = parent.slot === OWN_SLOT ? parent.id : parent.slot;
    this.joins.push({ id: siblings, next, depth: this.depthBelow(parent.depth, next), slot, waiting, pairs });
  }

  deliver({ id, slot }: Pick<Line, 'id' | 'slot'>, packed: Packed): void {
    if (slot === NO_SLOT) return;
    const value = this.attach(packed);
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

  emit(outputs: Packed[]): void {
    for (const output of outputs) this.outputs.push(this.attach(output));
  }

  recover(error: ErrorTask, input: string): void {
    const { count = 0, newest = [] } = this.recovered ?? {};
    const brief = {
      ...error,
      message: error.message.slice(0, RECOVERED_MESSAGE_LENGTH_MAX),
      stack: '',
      input: describeInput(input).slice(0, RECOVERED_MESSAGE_LENGTH_MAX),
    };
    this.recovered = { count: count + 1, newest: [...newest, brief].slice(-THRESHOLDS.errorsMax) };
  }

  solve(value: Packed, stop: boolean): void {
    this.solved = { value: this.solved?.value ?? this.attach(value), stop: stop || (this.solved?.stop ?? false) };
  }

  /** The commit, and the blobs that must be stored before it is appended. A longer text than `inlineMax` is one. */
  finish(
    sender: Sender,
    serial: number,
    last: boolean,
    date: number,
    side: Side,
    inlineMax: number,
  ): { commit: Commit; blobs: NewBlob[]; outputBlobs: NewBlob[] } {
    const { attachments } = this;
    const [blobs, outputBlobs]: [NewBlob[], NewBlob[]] = [[], []];
    const store = (text: string, among: NewBlob[] = blobs): Stored => {
      if (text.length <= inlineMax && !hasBytes({ text, attachments })) return text;
      among.push(newBlob(`${sender.execution}.${serial}.b${among.length}`, encodeBlob({ text, attachments }), side));
      return referTo(among.at(-1)![0]);
    };
    const split = (texts: string[], countMax: number): string[][] =>
      inGroups(texts, (text) => attachments.lengthOf(text), countMax);
    const commit: Commit = {
      type: 'commit',
      ...sender,
      serial,
      last,
      done: spansOf(this.done),
      returned: spansOf(this.returned),
      failures: this.failures,
      chunks: [],
      joins: this.joins.map((join) => ({ ...join, pairs: store(join.pairs) })),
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
    for (const [siblings, pairs] of this.values) {
      for (const part of split(pairs, Infinity))
        commit.values.push({ join: siblings, count: part.length, pairs: store(joinPairs(part)) });
    }
    for (const part of split(this.outputs, Infinity)) {
      (commit.outputs ??= []).push({ count: part.length, lines: store(joinLines(part), outputBlobs) });
    }
    if (this.recovered) commit.recovered = this.recovered;
    if (this.verdict) commit.verdict = this.verdict;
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

function spansOf(assignments: Assignment[]): Span[] {
  const spans: Span[] = [];
  let last: Span | undefined;
  for (const { chunk, index } of assignments) {
    if (last?.chunk === chunk && last.to === index) last.to++;
    else spans.push((last = { chunk, from: index, to: index + 1 }));
  }
  return spans;
}
