import { isQueueCall } from '../../core/protocol/atomics.ts';
import type { Batch } from '../../core/protocol/batch.ts';
import type { Answers, Call, Sender } from '../../core/protocol/messages.ts';
import type { Answer, Operand } from '../../core/protocol/run.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { retryOutage } from '../../core/timing.ts';
import type { Store } from '../store/store.ts';
import type { Assignment } from './assignments.ts';

const DOUBLINGS_MAX = 3;
const LOST: Answer = { lost: true };

/**
 * Takes an invocation's calls on atomics, locks and transactions through the log. One message is out at a time, which keeps the calls
 * in order, gathers those of many lanes into one append, and keeps the ring from filling while no poller reads it.
 */
export class Caller {
  /** The maps are known to hold the writes of the run's transactions up to this version. */
  version: number;
  private readonly unanswered = new Map<number, { call: Call; known: number; resolve: (answer: Answer) => void }>();
  private unsent: Call[] = [];
  /** Returns wait here while an append is under way: until it is acknowledged, a member's death could take it back. */
  private held: Answers['answers'] | undefined;
  private serial = 0;
  private round = 0;
  private knownOfQueues = 0;
  private acknowledged = true;
  private state: 'idle' | 'sending' | 'closed' = 'idle';
  private wake: (() => void) | undefined;
  private readonly store: Store;
  private readonly batch: Batch;
  private readonly sender: Sender;

  constructor(store: Store, batch: Batch, sender: Sender) {
    this.store = store;
    this.batch = batch;
    this.sender = sender;
    this.version = batch.version ?? 0;
  }

  /** The serial that the next call will get. */
  get nextSerial(): number {
    return this.serial;
  }

  /** Never rejects: a call that cannot be made is answered "lost". */
  call(
    { chunk, index }: Assignment,
    structure: string,
    method: string,
    nth: number,
    operands: Operand[],
    known: number,
  ): Promise<Answer> {
    if (this.state === 'closed') return Promise.resolve(LOST);
    const call: Call = { serial: this.serial++, chunk, index, structure, method, nth, operands };
    this.unsent.push(call);
    if (this.state === 'idle') {
      this.state = 'sending';
      this.send().catch(() => this.close());
    } else if (this.acknowledged) {
      this.wake?.();
    }
    return new Promise((resolve) => this.unanswered.set(call.serial, { call, known, resolve }));
  }

  close(): void {
    this.state = 'closed';
    this.store.mail.ignore(this.sender.execution);
    for (const { resolve } of this.unanswered.values()) resolve(LOST);
    this.unanswered.clear();
    this.wake?.();
  }

  private async send(): Promise<void> {
    const { clock } = this.store.environment;
    const shard = this.store.shard(this.batch.shard);
    if (this.round === 0) {
      await retryOutage(clock, THRESHOLDS.outageMsMax, () =>
        this.store.mail.receive<Answers>(this.sender.execution, (answers) => this.hear(answers)),
      );
    }
    let repeats = 0;
    // A turn of the event loop lets the lanes that were just answered make their next calls.
    for (await this.pause(0); this.unanswered.size > 0; await this.pause(0)) {
      let calls = this.unsent;
      if (!this.acknowledged || calls.length === 0) {
        if (
          (await this.pause(THRESHOLDS.resendMs * 2 ** Math.min(repeats, DOUBLINGS_MAX))) === 'woken' ||
          !(await retryOutage(clock, THRESHOLDS.outageMsMax, () => shard.hasRoom()))
        )
          continue;
        calls = Array.from(this.unanswered.values(), ({ call }) => call);
        if (calls.length === 0) continue;
      }
      // A poller that is behind must not be buried in repeats.
      repeats = this.acknowledged ? 0 : repeats + 1;
      this.unsent = calls.splice(countThatFit(calls));
      const [settled = this.serial] = this.unanswered.keys();
      const mailbox = this.store.mail.address;
      const known = calls.map(({ serial }) => this.unanswered.get(serial)?.known ?? 0);
      const { knownOfQueues } = this;
      // Each try forgets the answers to the last, whose copy a poller may have read from a member that was cut off.
      const held = await retryOutage(clock, THRESHOLDS.outageMsMax, async () => {
        const heard: Answers['answers'] = (this.held = []);
        this.acknowledged = false;
        await shard.publish(
          { type: 'calls', ...this.sender, mailbox, round: ++this.round, settled, calls, known, knownOfQueues },
          0,
        );
        return heard;
      });
      this.held = undefined;
      this.resolve(held);
    }
    this.acknowledged = true;
    if (this.state === 'sending') this.state = 'idle';
  }

  private pause(delayMs: number): Promise<'woken' | 'elapsed'> {
    return new Promise((resolve) => {
      const cancel = this.store.environment.clock.after(delayMs, () => resolve('elapsed'));
      if (delayMs === 0) return;
      this.wake = () => {
        cancel();
        resolve('woken');
      };
    });
  }

  private hear({ round, answers, version = 0 }: Answers): void {
    this.version = Math.max(this.version, version);
    if (round === this.round) this.acknowledged = true;
    if (this.held) for (const answer of answers) this.held.push(answer);
    else this.resolve(answers);
    if (this.acknowledged || this.unanswered.size === 0) this.wake?.();
  }

  private resolve(answers: Answers['answers']): void {
    for (const [serial, answer] of answers) {
      const waiting = this.unanswered.get(serial);
      if (!waiting) continue;
      const { structure, method } = waiting.call;
      if (!(answer as { lost?: true } | null)?.lost && isQueueCall(structure, method)) this.knownOfQueues++;
      this.unanswered.delete(serial);
      waiting.resolve(answer);
    }
  }
}

function countThatFit(calls: Call[]): number {
  let [count, length] = [0, 0];
  while (count < calls.length && length < THRESHOLDS.callsLengthMax) {
    for (const operand of calls[count++]!.operands) length += typeof operand === 'string' ? operand.length : 1;
  }
  return count;
}
