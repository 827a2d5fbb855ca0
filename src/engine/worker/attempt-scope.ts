import { setMaxListeners } from 'node:events';
import type { Clock } from '../../core/environment.ts';
import { DreyError, isDreyError } from '../../core/errors.ts';
import { replayDigest } from '../../core/fold/replay.ts';
import { callKey } from '../../core/protocol/atomics.ts';
import type { Batch } from '../../core/protocol/batch.ts';
import { blobKeyOf, type Line } from '../../core/protocol/lines.ts';
import type { ReplayDigest } from '../../core/protocol/messages.ts';
import type { Answer, Operand } from '../../core/protocol/run.ts';
import { receiptKey } from '../../core/protocol/transactions.ts';
import type { StructureKind } from '../../grid/grid.ts';
import type { Scope } from '../../tasks/structures/scope.ts';
import { waitFor } from '../../tasks/structures/waiting.ts';
import { Store } from '../store/store.ts';
import { fetchStored, type Assignment } from './assignments.ts';
import { Caller } from './caller.ts';
import { meteredGrid, type MeteredGrid } from './metered-grid.ts';

/** The invocation, as its attempts see it. */
export interface InvocationView {
  readonly store: Store;
  readonly batch: Batch;
  caller(): Caller;
}

/** What a scope needs of its attempt. */
interface Attempt {
  readonly invocation: InvocationView;
  readonly assignment: Assignment;
  readonly line: Line;
  readonly isCancelled: boolean;
  abandon(reason: Error): void;
  interrupted(): void;
}

/** The part of an attempt that only exists once it uses a structure. */
export class AttemptScope implements Scope {
  readonly clock: Clock;
  readonly prefix: string;
  /** The grid failed one of its calls, so a failure of the attempt is not held against the task. */
  gridFailed = false;
  readonly attempt: Attempt;
  private readonly controller = new AbortController();
  private readonly outstanding = new Set<Promise<unknown>>();
  private readonly answers = new Map<string, Answer[]>();
  private answered = 0;
  /** The last answer that lay in a blob. */
  private fetched: { answer: string; text: Promise<string> } | undefined;
  private readonly locals = new Map<string, unknown>();
  private readonly cleanups: (() => Promise<unknown>)[] = [];
  private readonly queues = new Map<string, { waits: number; permits: number }>();

  constructor(attempt: Attempt) {
    const { store } = attempt.invocation;
    this.attempt = attempt;
    this.clock = store.environment.clock;
    this.prefix = store.prefix;
    setMaxListeners(0, this.controller.signal);
  }

  get grid(): MeteredGrid {
    const { store, batch } = this.attempt.invocation;
    return this.local('grid', () => meteredGrid(store, batch));
  }

  get over(): AbortSignal {
    return this.controller.signal;
  }

  get taskKey(): string {
    return `${this.attempt.invocation.batch.run}:${this.attempt.line.id}`;
  }

  newId(): string {
    return this.attempt.invocation.store.newName();
  }

  warn(message: string): void {
    const { store, batch } = this.attempt.invocation;
    const fields = { algorithmId: batch.algorithmId, task: batch.kind.name, taskId: this.attempt.line.id };
    store.environment.log.warn(message, fields);
  }

  abort(reason: Error): void {
    this.controller.abort(reason);
  }

  async track<Result>(call: () => Promise<Result>): Promise<Result> {
    let pending: Promise<Result> | undefined;
    try {
      this.over.throwIfAborted();
      this.outstanding.add((pending = call()));
      return await pending;
    } catch (error) {
      if (isDreyError(error, 'UNAVAILABLE')) this.gridFailed = true;
      if (error === this.over.reason) this.attempt.interrupted();
      throw error;
    } finally {
      if (pending) this.outstanding.delete(pending);
    }
  }

  own(kind: StructureKind, name: string): Promise<string> {
    const { store, batch } = this.attempt.invocation;
    return store.data.register(batch, kind, name);
  }

  async ask(structure: string, method: string, ...operands: Operand[]): Promise<Operand> {
    const key = callKey(structure, method, operands);
    let answers = this.answers.get(key);
    if (!answers) this.answers.set(key, (answers = []));
    const nth = answers.push(null) - 1;
    answers[nth] = await this.call(structure, method, nth, operands);
    this.answered++;
    return this.fetch(this.unwrap(answers[nth], structure, method));
  }

  /** A call on a transaction. Resolves to its encoded value, to the error that it threw, or to false if it has neither. */
  async judge(name: string, method: 'recall' | 'commit', operands: Operand[]): Promise<Operand | { error: string }> {
    const answer = await this.call(name, method, 0, operands);
    const threw = typeof answer === 'object' && answer !== null && 'error' in answer;
    if (threw || typeof answer === 'string') this.answers.set(receiptKey(name), [answer]);
    return threw ? answer : this.fetch(this.unwrap(answer, name, method));
  }

  private fetch(answer: Operand): Operand | Promise<Operand> {
    if (typeof answer !== 'string' || blobKeyOf(answer) === undefined) return answer;
    const { store, batch } = this.attempt.invocation;
    if (this.fetched?.answer !== answer)
      this.fetched = { answer, text: fetchStored(store, batch, answer).then(({ text }) => text) };
    return this.fetched.text;
  }

  async claim(
    structure: string,
    method: string,
    permits: number,
    timeoutMs?: number,
    keys: string[] = [],
  ): Promise<Operand> {
    const queue = this.queues.get(structure) ?? { waits: 0, permits: 0 };
    this.queues.set(structure, queue);
    const serial = this.attempt.invocation.caller().nextSerial;
    const pending = this.call(structure, method, 0, [permits, ...keys]);
    const cancel =
      timeoutMs === undefined || timeoutMs === Infinity
        ? undefined
        : this.clock.after(timeoutMs, () => void this.call(structure, 'abandon', 0, [serial]));
    // A call that is cut short or refused stays counted, so that the attempt's end leaves the queue: an earlier copy of
    // it may have been queued or granted.
    queue.waits++;
    await waitFor(this, pending, Infinity).finally(cancel);
    const answer = this.unwrap(await pending, structure, method);
    queue.waits--;
    if (method === 'release') queue.permits -= permits;
    else if (method === 'yield') queue.permits--;
    else if (method === 'drain') queue.permits += Number(answer);
    else if (answer === true) queue.permits += permits;
    return answer;
  }

  local<Value>(key: string, create: () => Value): Value {
    if (!this.locals.has(key)) this.locals.set(key, create());
    return this.locals.get(key) as Value;
  }

  onEnd(cleanup: () => Promise<unknown>): void {
    this.cleanups.push(cleanup);
  }

  /** Gives up what the attempt holds and waits for the calls that it did not await. Rejects if one of those fails. */
  async end(): Promise<void> {
    this.abort(attemptOver('The task has already returned. Await every call on a structure.'));
    // A lock must outlast the writes made under it.
    const calls = await Promise.allSettled(this.outstanding);
    const leaving = [...this.queues].filter(([, { waits, permits }]) => waits > 0 || permits > 0);
    await Promise.allSettled([
      ...leaving.map(([structure]) => this.call(structure, 'leave', 0, [0])),
      ...this.cleanups.map((cleanup) => cleanup()),
    ]);
    for (const call of calls) {
      if (call.status === 'rejected' && call.reason !== this.over.reason) throw call.reason;
    }
  }

  replayed(): ReplayDigest[] {
    const { chunk, index } = this.attempt.assignment;
    return Array.from(this.answers, ([key, answers]) => ({
      chunk,
      index,
      callKey: key,
      count: answers.length,
      digest: replayDigest(answers),
    }));
  }

  private call(structure: string, method: string, nth: number, operands: Operand[]): Promise<Answer> {
    return this.attempt.invocation
      .caller()
      .call(this.attempt.assignment, structure, method, nth, operands, this.answered);
  }

  private unwrap(answer: Answer, structure: string, method: string): Operand {
    if (typeof answer !== 'object' || answer === null) return answer;
    if ('error' in answer) {
      const name = structure.slice(structure.indexOf(':') + 1);
      throw new DreyError('INVALID_ARGUMENT', `${method} on "${name}" was refused: ${answer.error}.`);
    }
    this.attempt.abandon(attemptOver('This attempt no longer counts.'));
    throw this.over.reason;
  }
}

export function attemptOver(message: string): DreyError {
  return new DreyError('TERMINATED', message);
}
