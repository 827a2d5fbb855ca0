import type { Change } from '../../core/fold/changes.ts';
import { Ledger, type Entry } from '../../core/fold/ledger.ts';
import { decodeMessage, readCheckpoint } from '../../core/protocol/codec.ts';
import type { Checkpoint, Increment } from '../../core/protocol/messages.ts';
import { sealedKey } from '../store/head.ts';
import type { Shard } from '../store/shard.ts';
import type { Lease } from './lease.ts';
import { stillHolds } from './reader.ts';

/** What a poller starts from. */
export interface Recovery extends Omit<Checkpoint, 'ledger'> {
  ledger: Ledger;
  /** The blobs that folding the increments made, and those that it was done with. */
  changes: Change[];
  /** The ring has lost messages that an earlier poller acted on. */
  isRewound?: boolean;
}

/** Undefined for a new topic, and for one whose checkpoint the grid has lost. */
export async function recover(
  { checkpoints, ring }: Shard,
  lease: Pick<Lease, 'checkpointKey' | 'marks'>,
): Promise<Recovery | undefined> {
  const key = lease.checkpointKey;
  if (key === undefined) return undefined;
  const keys = (await checkpoints.keys()).filter((other) => parseInt(other, 10) >= parseInt(key, 10));
  const texts = new Map(await checkpoints.getAll(keys.filter((other) => !other.endsWith(sealedKey('')))));
  const increments: Increment[] = [];
  let whole: Checkpoint | undefined;
  for (let text = texts.get(key); !whole;) {
    if (text === undefined) return undefined;
    const found = readCheckpoint(text);
    if ('ledger' in found) whole = found;
    else text = texts.get(increments[increments.push(found) - 1]!.previous);
  }
  const { position, inFlight, rates } = increments[0] ?? whole;
  const ledger = new Ledger(whole.ledger);
  const changes = increments.reverse().flatMap((increment) => apply(ledger, increment));

  // A task that acted on an answer may have left a mark of that, in a map or a file, which its next attempt will trust.
  const { answered = position } = lease.marks;
  const isRewound = answered.cursor > position.cursor && !(await stillHolds(ring, answered));
  if (isRewound) ledger.lose('the topic no longer holds a call that was answered');
  return {
    position,
    inFlight,
    rates,
    ledger,
    isRewound,
    changes: changes.filter((change) => isForOpenRun(ledger, change)),
  };
}

function apply(ledger: Ledger, { messages, outputs }: Increment): Change[] {
  const changes = messages.flatMap((text) => ledger.fold(decodeMessage(text) as Entry));
  for (const { index, ...ref } of outputs) {
    const run = ledger.find(ref);
    if (run) Object.assign(run, { outputs: index, newOutputs: undefined });
  }
  return changes;
}

function isForOpenRun(ledger: Ledger, change: Change): boolean {
  return (change.type === 'store' || change.type === 'garbage') && ledger.find(change.run)?.sealed === false;
}
