import { invariant } from '../errors.ts';
import { blobKey } from '../protocol/blobs.ts';
import { digest, nextId, siblingsPart } from '../protocol/ids.ts';
import { isInlinable, kindKey, type Kind } from '../protocol/kinds.ts';
import {
  blobKeyOf,
  carriedPair,
  formatLine,
  inputOfPairs,
  joinLines,
  joinPairs,
  referencePair,
  referTo,
  type Stored,
} from '../protocol/lines.ts';
import type { Commit } from '../protocol/messages.ts';
import { newChunk, type Chunk, type Run, type WaitingJoin } from '../protocol/run.ts';
import { THRESHOLDS } from '../thresholds.ts';
import type { Change } from './changes.ts';

interface Group {
  kind: Kind;
  lines: string[];
  length: number;
  blobs: string[];
}

/** Opens a commit's joins and delivers its values. Returns the chunks of the `next` tasks that this makes ready. */
export function foldJoins(run: Run, commit: Commit, name: string, changes: Change[]): Chunk[] {
  const full: [id: string, join: WaitingJoin][] = [];
  const stored = new Set<string>();
  /** The key depends on the text, so that not even a poller that has folded another history can write over it. */
  const store = (label: string, text: string): string => {
    const key = blobKey(`${name}.${label}.${digest(text)}`, text.length, 'T');
    invariant(!stored.has(key), 'two blobs had one key');
    stored.add(key);
    changes.push({ type: 'store', run, key, text });
    return key;
  };
  const deliver = (id: string, join: WaitingJoin, pairs: Stored): void => {
    const key = blobKeyOf(pairs);
    if (key !== undefined) join.blobs.push(key);
    else join.pairs = joinPairs([join.pairs, pairs]);
    if (join.waiting === 0) {
      run.joins.delete(id);
      full.push([id, join]);
    } else if (join.pairs.length > THRESHOLDS.joinLengthMax) {
      join.blobs.push(store(id, join.pairs));
      join.pairs = '';
    }
  };

  for (const { id, next, depth, slot, waiting, pairs } of commit.joins) {
    const join: WaitingJoin = { next, depth, slot, waiting, pairs: '', blobs: [] };
    invariant(!run.joins.has(id), 'a join was opened twice');
    run.joins.set(id, join);
    deliver(id, join, pairs);
  }
  for (const { join: id, count, pairs } of commit.values) {
    const join = run.joins.get(id);
    invariant(join !== undefined && join.waiting >= count, 'a join was given more values than it has tasks');
    join.waiting -= count;
    deliver(id, join, pairs);
  }
  const groups: Group[] = [];
  for (const [id, join] of full) fire(run, groups, id, join);
  return groups.map(({ kind, lines, blobs, length }, i) => {
    // Only a very wide join, with its many references, gets this long, and it might not fit in a batch.
    const text = length > 3 * THRESHOLDS.chunkLengthMax ? referTo(store(`n${i}`, joinLines(lines))) : joinLines(lines);
    return newChunk(`${name}.n${i}`, kind, lines.length, text, blobs);
  });
}

/** Turns a join that has all its values into the line of its `next`. */
function fire(run: Run, groups: Group[], id: string, join: WaitingJoin): void {
  const pairs = [...join.blobs.map(referencePair), join.pairs];
  if (isInlinable(join.next)) pairs.push(...takeOuterJoins(run, join));
  const line = formatLine(nextId(id), join.depth, join.slot, inputOfPairs(pairs));

  let group = groups.findLast(({ kind }) => kindKey(kind) === kindKey(join.next));
  if (!group || group.length > THRESHOLDS.chunkLengthMax) {
    group = { kind: join.next, lines: [], length: 0, blobs: [] };
    groups.push(group);
  }
  group.lines.push(line);
  group.length += line.length;
  for (const key of join.blobs) group.blobs.push(key);
}

/** Takes out of the run each enclosing pure join that waits only for this one, to be carried in its line. */
function takeOuterJoins(run: Run, inner: WaitingJoin): string[] {
  const pairs: string[] = [];
  for (let { slot } = inner, length = 0; length < THRESHOLDS.chunkLengthMax; length += pairs.at(-1)!.length) {
    const outer = run.joins.get(siblingsPart(slot));
    if (outer?.waiting !== 1 || outer.blobs.length > 0 || !isInlinable(outer.next)) break;
    run.joins.delete(siblingsPart(slot));
    pairs.push(carriedPair(outer));
    slot = outer.slot;
  }
  return pairs;
}
