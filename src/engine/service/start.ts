import { createHash } from 'node:crypto';
import { checkDelay, DreyError, messageOf } from '../../core/errors.ts';
import { checkInteger, nearest } from '../../core/options.ts';
import { placeOf } from '../../core/protocol/ids.ts';
import type { Kind } from '../../core/protocol/kinds.ts';
import { referTo } from '../../core/protocol/lines.ts';
import { rootLine } from '../../core/protocol/run.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { retryOutage } from '../../core/timing.ts';
import { defaultKind } from '../../tasks/define-task.ts';
import { checkDuration } from '../../tasks/task.ts';
import { encodeCanonical, encodeValue } from '../../tasks/values/codec.ts';
import { isHeld } from '../store/head.ts';
import { keyOf, type AlgorithmRecord } from '../store/records.ts';
import type { Store } from '../store/store.ts';
import type { StartRequest } from './service.ts';
import type { StartValidator } from './start-validator.ts';

export const PRIORITY_MAX = 1_000_000;

export function checkId(id: unknown): string {
  const valid = typeof id === 'string' && /^[^\p{C}\p{Zl}\p{Zp}/\\]{1,128}$/u.test(id);
  if (valid && id.trim() === id && id !== '.' && id !== '..') return id;
  throw new DreyError(
    'INVALID_ARGUMENT',
    "An algorithm's id must be 1 to 128 characters, with no slash, no control character and no space at either end, " +
      'and must not be "." or "..".',
  );
}

/** Writes the record of a new algorithm, or finds the one that this request repeats. */
export async function recordStart(
  store: Store,
  validator: Pick<StartValidator, 'check'> & Partial<StartValidator>,
  request: StartRequest,
  shard?: number,
): Promise<{ record: AlgorithmRecord; created: boolean }> {
  const { clock } = store.environment;
  const { name } = defaultKind(request.task);
  const run = store.environment.newId();
  const id = request.id === undefined ? run : checkId(request.id);
  const priority = checkInteger(request.priority ?? 1, 'priority', 1, PRIORITY_MAX);
  const input = encodeValue(request.input, `The input of task "${name}"`);
  const inputDigest = createHash('sha256').update(encodeCanonical(request.input)).digest('base64url');
  const kind = { ...(await validator.check(name, input)) };
  if (request.maxDurationMs !== undefined) {
    kind.maxDurationMs = checkDuration(request.maxDurationMs, 'maxDurationMs');
    kind.limitFrom = 'task';
  }
  validator.admit?.(kind);
  const delayMs = checkDelay(request.delayMs ?? 0, 'delayMs');
  const onEnd = request.onEnd === undefined ? undefined : await findOnEnd(validator, request.onEnd);

  const line = rootLine(run, input);
  const inline = line.length <= THRESHOLDS.rootLengthMax;
  const record: AlgorithmRecord = {
    id,
    run,
    epoch: 0,
    shard: shard ?? placeOf(run, store.settings.topic.count),
    kind,
    line: inline ? line : referTo('root'),
    dueAt: delayMs > 0 ? Math.ceil(clock.date() + delayMs) + 1 : undefined,
    onEnd,
    inputDigest,
    priority,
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
  const owner = { run, algorithmId: id };
  const standing = await retryOutage(clock, THRESHOLDS.clientOutageMsMax, async () => {
    await store.activate(record);
    if (!inline) await store.data.writeBlobs(owner, [['root', line]]);
    return store.records.create(record);
  });
  if (standing.run === run) return { record: standing, created: true };

  // A write of the blob that failed can still land, so the entries that lead the sweep to it are left for the sweep.
  await (inline ? store.shard(record.shard).active.delete(keyOf(record)) : store.data.free(owner));
  if (standing.kind.name === name && standing.inputDigest === inputDigest) return { record: standing, created: false };
  const other = standing.kind.name === name ? 'another input' : `task "${standing.kind.name}"`;
  throw new DreyError('CONFLICT', `Algorithm ${JSON.stringify(id)} already exists with ${other}. Choose another id.`);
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
