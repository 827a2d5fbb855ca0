/** Bugs that the simulator must catch. Each is a patch, or has several: see `patching`. */
export const PLANTS = [
  {
    name: 'no de-duplication of commits',
    file: 'src/core/fold/commits.ts',
    sound: 'if (wins && commit.done.length > 0)',
    broken: 'if (commit.done.length > 0)',
  },
  {
    name: 'an unfenced checkpoint',
    file: 'src/engine/poller/lease.ts',
    sound: 'if (!current || current.term !== this.term) return false;',
    broken:
      'if (!current) return false; if (current.term !== this.term) return checkpoints.set(HEAD_KEY, text).then(() => true);',
  },
  {
    name: 'no gap check',
    file: 'src/engine/poller/reader.ts',
    sound: ': this.recover();',
    broken: ": { items: [], first: this.cursor, continuity: 'intact' };",
  },
  {
    name: 'no receipts',
    file: 'src/core/fold/replay.ts',
    sound: 'if (nth > answers.length) return undefined;',
    broken: 'answers.length = Math.min(nth, answers.length);',
  },
  {
    name: 'a join spilled twice under one key',
    // The invariants would catch it first, so they go too.
    patches: [
      { file: 'src/core/fold/joins.ts', sound: '${name}.${label}.${digest(text)}', broken: '${name}.${label}' },
      { file: 'src/core/errors.ts', sound: 'if (!holds) throw', broken: 'if (false) throw' },
    ],
  },
  {
    name: 'calls matched without their arguments',
    file: 'src/core/protocol/atomics.ts',
    sound: ' ${args.join()}`',
    broken: ' `',
  },
  {
    name: 'no addition taken back',
    file: 'src/core/fold/replay.ts',
    sound: '- sum));',
    broken: '));',
  },
  {
    name: 'an addition taken back after a set',
    file: 'src/core/fold/replay.ts',
    sound: "if (method === 'set' && typeof value === 'number')",
    broken: 'if (false)',
  },
  {
    name: 'the reads of a failed attempt replayed',
    file: 'src/core/fold/replay.ts',
    sound: 'nth >= tail.from &&',
    broken: 'false &&',
  },
  {
    name: 'a superseded attempt heard',
    file: 'src/core/fold/replay.ts',
    sound: "return replay?.attempts[execution]?.endsWith('superseded') === true;",
    broken: 'return false;',
  },
  {
    name: 'a retry with the old options',
    file: 'src/core/protocol/run.ts',
    sound: 'chunk.kind = currentKind(chunk.kind, kindOf(chunk.kind.name));',
    broken: '',
  },
  {
    name: 'outputs of a commit that loses',
    file: 'src/core/fold/commits.ts',
    sound: '  if (wins && commit.done.length > 0)',
    broken: 'if (!wins) (run.newOutputs ??= []).push(...(commit.outputs ?? [])); if (wins && commit.done.length > 0)',
  },
  {
    name: 'a rate limit forgotten at a hand-over',
    file: 'src/engine/poller/poller.ts',
    sound: 'checkpoint.rates ?? []',
    broken: '[]',
  },
  {
    name: 'a delay forgotten by a successor',
    file: 'src/core/scheduler/scheduler.ts',
    sound: 'this.delays.holdDelayed(run, { chunk, from, to }, now)',
    broken: '({ chunk, from, to })',
  },
  {
    name: "a dead worker's lock not freed",
    file: 'src/core/fold/ledger.ts',
    sound: "if (entry.type === 'ended' || entry.last) leaveQueues",
    broken: "if (entry.type === 'commit' && entry.last) leaveQueues",
  },
  {
    name: 'a lock that admits two',
    file: 'src/core/fold/wait-queues.ts',
    sound: "=== 'lock' ? 1 :",
    broken: "=== 'lock' ? 2 :",
  },
  {
    name: 'no check of answers that the ring lost',
    // Each of the two checks catches most of what the other does.
    patches: [
      { file: 'src/core/fold/commits.ts', sound: 'if (sound) accept(', broken: 'if (true) accept(' },
      { file: 'src/engine/poller/recovery.ts', sound: 'answered.cursor > position.cursor', broken: 'false' },
    ],
  },
  {
    name: 'no validation of what a transaction writes',
    file: 'src/core/fold/transactions.ts',
    sound: 'if (access.read === null) return true;',
    broken: 'if (access.read === null || access.write !== null) return true;',
  },
  {
    name: 'no validation of what a writer only reads',
    file: 'src/core/fold/transactions.ts',
    sound: '!accesses.every(',
    broken: '!(writes.length > 0 ? writes : accesses).every(',
  },
  {
    name: 'no validation of a transaction that only reads',
    file: 'src/core/fold/transactions.ts',
    sound: '!accesses.every(',
    broken: '!(writes.length > 0 || threw ? accesses : []).every(',
  },
  {
    name: "a transaction's error forgotten",
    file: 'src/core/fold/transactions.ts',
    sound: 'place < (replay[series] ?? 0)',
    broken: 'false',
  },
  {
    name: 'writes to a map with no stamp',
    file: 'src/engine/poller/map-writer.ts',
    sound: "map.replaceIfSame(key, found!, stamped(text, this.newStamp(), 'written'))",
    broken: 'map.set(key, text).then(() => true)',
  },
  {
    name: 'writes made again by a successor',
    file: 'src/engine/poller/map-writer.ts',
    sound: 'new Map(applied)',
    broken: 'new Map()',
  },
  {
    name: 'an increment without its outputs',
    file: 'src/engine/poller/recovery.ts',
    sound: 'if (run) Object.assign(',
    broken: 'if (false) Object.assign(',
  },
  {
    name: "a repeated commit's blobs deleted",
    file: 'src/engine/poller/checkpointer.ts',
    sound: '!needed.has(key)',
    broken: 'true',
  },
  {
    name: 'a start that is not archived',
    file: 'src/engine/service/start.ts',
    sound: 'await store.archive.save(record, pieces);',
    broken: '',
  },
  {
    name: 'a termination that overwrites a final status',
    file: 'src/engine/service/grid-service.ts',
    sound: "current.status === 'STARTED'",
    broken: "current.status !== 'TERMINATED'",
  },
  {
    name: 'no sweep of late writes',
    file: 'src/engine/terminator/sweep.ts',
    sound: 'await freeLeftovers(store);',
    broken: '',
  },
];
