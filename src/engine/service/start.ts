import { createHash } from 'node:crypto';
import { checkDelay, DreyError, messageOf } from '../../core/errors.ts';
import { checkInteger, nearest } from '../../core/options.ts';
import { placeOf } from '../../core/protocol/ids.ts';
import { currentKind, type Kind } from '../../core/protocol/kinds.ts';
import { blobKeyOf, parseLine, referTo, type Stored } from '../../core/protocol/lines.ts';
import { rootLine } from '../../core/protocol/run.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { retryOutage } from '../../core/timing.ts';
import { defaultKind } from '../../tasks/define-task.ts';
import { checkDuration } from '../../tasks/task.ts';
import { blobOf, decodeBlob, encodeBlob, hasBytes, packedIn, sizeOf } from '../../tasks/values/blob.ts';
import { encodeCanonical, jsonOf, packValue, type Packed } from '../../tasks/values/codec.ts';
import { newBlob, type Side } from '../store/blobs.ts';
import { isHeld } from '../store/head.ts';
import { isSameRun, keyOf, type AlgorithmRecord } from '../store/records.ts';
import { ownerOf } from '../store/run-data.ts';
import type { Store } from '../store/store.ts';
import { findRecord } from './restore.ts';
import type { StartRequest } from './service.ts';
import type { StartValidator } from './start-validator.ts';

export const PRIORITY_MAX = 1_000_000;

type Start = Pick<
  AlgorithmRecord,
  'id' | 'run' | 'shard' | 'kind' | 'dueAt' | 'onEnd' | 'inputDigest' | 'priority' | 'storage' | 'restarts'
>;

export function checkId(id: unknown): string {
  const valid = typeof id === 'string' && /^[^\p{C}\p{Zl}\p{Zp}/\\]{1,128}$/u.test(id);
  if (valid && id.trim() === id && id !== '.' && id !== '..') return id;
  throw new DreyError(
    'INVALID_ARGUMENT',
    "An algorithm's id must be 1 to 128 characters, with no slash, no control character and no space at either end, " +
      'and must not be "." or "..".',
  );
}

/** Writes the record of a new algorithm, or finds the one that this request repeats. An `onEnd` names the algorithm that it follows. */
export async function recordStart(
  store: Store,
  validator: Pick<StartValidator, 'check'> & Partial<StartValidator>,
  request: StartRequest,
  follows?: AlgorithmRecord,
): Promise<{ record: AlgorithmRecord; created: boolean }> {
  const { clock } = store.environment;
  const { name } = defaultKind(request.task);
  const run = store.environment.newId();
  const id = request.id === undefined ? run : checkId(request.id);
  const priority = checkInteger(request.priority ?? 1, 'priority', 1, PRIORITY_MAX);
  const input = packValue(request.input, `The input of task "${name}"`);
  const inputDigest = createHash('sha256').update(encodeCanonical(request.input)).digest('base64url');
  const kind = { ...(await validator.check(name, jsonOf(input))) };
  if (request.maxDurationMs !== undefined) {
    kind.maxDurationMs = checkDuration(request.maxDurationMs, 'maxDurationMs');
    kind.limitFrom = 'task';
  }
  validator.admit?.(kind);
  const delayMs = checkDelay(request.delayMs ?? 0, 'delayMs');
  const onEnd = request.onEnd === undefined ? undefined : await findOnEnd(validator, request.onEnd);

  const start: Start = {
    id,
    run,
    // On the same topic, whose poller is up.
    shard: follows?.shard ?? placeOf(run, store.settings.topic.count),
    kind,
    dueAt: delayMs > 0 ? Math.ceil(clock.date() + delayMs) + 1 : undefined,
    onEnd,
    inputDigest,
    priority,
  };
  const mayBeArchived = request.id !== undefined && store.settings.storage !== undefined;
  const earlier = mayBeArchived
    ? await retryOutage(clock, THRESHOLDS.clientOutageMsMax, () => findRecord(store, id))
    : undefined;
  const standing =
    earlier ?? (await launch(store, start, input, (record) => store.records.create(record), follows !== undefined));
  if (standing.run === run) return { record: standing, created: true };
  if (standing.kind.name === name && standing.inputDigest === inputDigest) return { record: standing, created: false };
  const other = standing.kind.name === name ? 'another input' : `task "${standing.kind.name}"`;
  throw new DreyError('CONFLICT', `Algorithm ${JSON.stringify(id)} already exists with ${other}. Choose another id.`);
}

/**
 * Starts a failed algorithm again from its archived input. It is a new run, so that nothing which is left of the old
 * one, a worker included, can reach it. Returns undefined if the input is gone.
 */
export async function restart(
  store: Store,
  failed: AlgorithmRecord,
  kinds: Kind[],
): Promise<AlgorithmRecord | undefined> {
  const { id, shard, line, dueAt, onEnd, inputDigest, priority, storage, restarts = 0 } = failed;
  const stored = blobKeyOf(line) === undefined ? Buffer.from(line) : await store.archive.readInput(failed);
  if (!stored) return undefined;
  const blob = decodeBlob(stored);
  const kind = currentKind(
    failed.kind,
    kinds.find(({ name }) => name === failed.kind.name),
  );
  const start = {
    id,
    run: store.environment.newId(),
    shard,
    kind,
    dueAt,
    onEnd,
    inputDigest,
    priority,
    storage,
    restarts: restarts + 1,
  };
  return launch(store, start, packedIn(blob, parseLine(blob.text).input), async (record) => {
    const standing = await store.records.update(id, (current) => (isSameRun(current, failed) ? record : undefined));
    return standing ?? store.records.create(record);
  });
}

/**
 * Stores all that a run needs, and then has `enter` write its record. Returns the record that stands under its id. The
 * heap's budget does not refuse a start that `isOwed`, since its predecessor could then never close.
 */
async function launch(
  store: Store,
  start: Start,
  input: Packed,
  enter: (record: AlgorithmRecord) => Promise<AlgorithmRecord>,
  isOwed: boolean = false,
): Promise<AlgorithmRecord> {
  const { clock } = store.environment;
  const blob = blobOf(input, (text) => rootLine(start.run, text));
  const pieces = blob.text.length > THRESHOLDS.rootLengthMax || hasBytes(blob) ? encodeBlob(blob) : undefined;
  const record: AlgorithmRecord = {
    ...start,
    storage: store.settings.storage ?? start.storage,
    epoch: 0,
    line: blob.text,
    integrity: await store.grid.integrity(),
    status: 'STARTED',
    startedAt: Math.round(clock.date()),
    earlierMs: 0,
    added: 1,
    completed: 0,
    work: [],
    errors: [],
    retryable: false,
  };
  const owner = ownerOf(record);
  const storeLine = async (side: Side): Promise<Stored> => {
    const root = newBlob('root', pieces!, side);
    await store.blobs.write(owner, [root], THRESHOLDS.clientOutageMsMax);
    return referTo(root[0]);
  };
  const standing = await retryOutage(clock, THRESHOLDS.clientOutageMsMax, async () => {
    await store.activate(record);
    if (pieces && isOwed && owner.storage === undefined) record.line = await storeLine('grid');
    else if (pieces) record.line = await store.blobs.withRoom(owner, 'root', sizeOf(pieces), storeLine);
    await store.archive.save(record, pieces);
    return enter(record);
  });
  if (standing.run === record.run) return standing;

  // A write that failed can still land, so the entries that lead the sweep to it are left for the sweep.
  if (pieces) await store.data.free(owner);
  if (store.archive.holds(record)) await store.archive.remove(record);
  else if (!pieces) await store.shard(record.shard).active.delete(keyOf(record));
  return standing;
}

/** While no process that has the app is up, the name is taken on trust. */
async function findOnEnd(validator: Partial<StartValidator>, name: string): Promise<Kind> {
  const unknown = defaultKind(name);
  const kinds = (await validator.kinds?.()) ?? [];
  const kind = kinds.length === 0 ? unknown : kinds.find((one) => one.name === name);
  if (!kind) {
    const guess = nearest(
      name,
      kinds.map((one) => one.name),
    );
    const advice = guess ? `Did you mean "${guess}"?` : 'Export it from the app.';
    throw new DreyError('UNKNOWN_TASK', `Unknown task ${JSON.stringify(name)} for onEnd. ${advice}`);
  }
  validator.admit?.(kind);
  return kind;
}

/** Tells the poller to look at a record. If this fails, its next scan or the watchdog finds the record anyway. */
export async function notifyPoller(
  store: Store,
  record: AlgorithmRecord,
  wake?: (shard: number) => Promise<void>,
): Promise<void> {
  const { clock, log } = store.environment;
  const shard = store.shard(record.shard);
  try {
    if (wake && !isHeld(await shard.head(), clock.date())) await wake(record.shard);
    if (await shard.hasRoom()) await shard.publish({ type: 'hint', key: keyOf(record) }, 0);
  } catch (error) {
    log.warn('The poller could not be told of a change', { algorithmId: record.id, cause: messageOf(error) });
  }
}
