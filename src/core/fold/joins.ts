import type { Change } from './changes.ts';
import { invariant } from '../errors.ts';
import { siblingsPart, digest, nextId } from '../protocol/ids.ts';
import { blobKeyOf, formatLine, PAIRS_MARK, referTo, type CarriedJoin, type Stored } from '../protocol/lines.ts';
import { isInlinable, kindKey, type Kind } from '../protocol/kinds.ts';
import type { Commit } from '../protocol/messages.ts';
import { newChunk, type Chunk, type Run, type WaitingJoin } from '../protocol/run.ts';
import { THRESHOLDS } from '../thresholds.ts';

interface Group {
  kind: Kind;
  lines: string[];
  length: number;
  blobs: string[];
}

/** Opens a commit's joins and delivers its values. Returns the chunks of the `next` tasks that this makes ready. */
export function foldJoins(run: Run, commit: Commit, name: string, changes: Change[]): Chunk[] {
  const full: [siblings: string, join: WaitingJoin][] = [];
  const stored = new Set<string>();
  /** The key depends on the text, so that not even a poller that has folded another history can write over it. */
  const store = (label: string, text: string): string => {
    const key = `${name}.${label}.${digest(text)}`;
    invariant(!stored.has(key), 'two blobs had one key');
    stored.add(key);
    changes.push({ type: 'store', run, key, text });
    return key;
  };
  const deliver = (siblings: string, join: WaitingJoin, pairs: Stored): void => {
    const key = blobKeyOf(pairs);
    if (key !== undefined) join.blobs.push(key);
    else join.pairs = join.pairs ? `${join.pairs}\t${pairs}` : pairs;
    if (join.waiting === 0) {
      run.joins.delete(siblings);
      full.push([siblings, join]);
    } else if (join.pairs.length > THRESHOLDS.joinLengthMax) {
      join.blobs.push(store(siblings, join.pairs));
      join.pairs = '';
    }
  };

  for (const [siblings, kind, depth, slot, waiting, pairs] of commit.joins) {
    const join: WaitingJoin = { next: commit.kinds[kind]!, depth, slot, waiting, pairs: '', blobs: [] };
    invariant(!run.joins.has(siblings), 'a join was opened twice');
    run.joins.set(siblings, join);
    deliver(siblings, join, pairs);
  }
  for (const [siblings, count, pairs] of commit.values) {
    const join = run.joins.get(siblings);
    invariant(join !== undefined && join.waiting >= count, 'a join was given more values than it has tasks');
    join.waiting -= count;
    deliver(siblings, join, pairs);
  }
  const groups: Group[] = [];
  for (const [siblings, join] of full) fire(run, groups, siblings, join);
  return groups.map(({ kind, lines, blobs, length }, i) => {
    // Only a very wide join, with its many references, gets this long, and it might not fit in a batch.
    const text = length > 3 * THRESHOLDS.chunkLengthMax ? referTo(store(`n${i}`, lines.join('\n'))) : lines.join('\n');
    return newChunk(`${name}.n${i}`, kind, lines.length, text, blobs);
  });
}

function fire(run: Run, groups: Group[], siblings: string, join: WaitingJoin): void {
  const pairs = join.blobs.map((key) => `*\t${referTo(key)}`);
  if (join.pairs) pairs.push(join.pairs);
  if (isInlinable(join.next)) pairs.push(...takeOuterJoins(run, join));
  const line = formatLine(nextId(siblings), join.depth, join.slot, PAIRS_MARK + pairs.join('\t'));

  let group = groups.findLast(({ kind }) => kindKey(kind) === kindKey(join.next));
  if (!group || group.length > THRESHOLDS.chunkLengthMax) {
    group = { kind: join.next, lines: [], length: 0, blobs: [] };
    groups.push(group);
  }
  group.lines.push(line);
  group.length += line.length;
  for (const key of join.blobs) group.blobs.push(key);
}

function takeOuterJoins(run: Run, inner: WaitingJoin): string[] {
  const pairs: string[] = [];
  for (let { slot } = inner, length = 0; length < THRESHOLDS.chunkLengthMax; length += pairs.at(-1)!.length) {
    const outer = run.joins.get(siblingsPart(slot));
    if (outer?.waiting !== 1 || outer.blobs.length > 0 || !isInlinable(outer.next)) break;
    run.joins.delete(siblingsPart(slot));
    pairs.push(`^\t${JSON.stringify([outer.next, outer.depth, outer.slot, outer.pairs] satisfies CarriedJoin)}`);
    slot = outer.slot;
  }
  return pairs;
}
