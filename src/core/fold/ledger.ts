import { bugMessage, isFatalError, messageOf } from '../errors.ts';
import type { Calls, Commit, Ended, LedgerSnapshot, Order, Orders } from '../protocol/messages.ts';
import { engineVerdict, lostVerdict, type Run, type RunRef } from '../protocol/run.ts';
import { foldCalls, leaveQueues } from './calls.ts';
import { endRun, sealRun, takesEffect, type Change } from './changes.ts';
import { foldCommit, sealIfDone } from './commits.ts';
import { foldFailure } from './failures.ts';

export type Entry = Commit | Calls | Ended | Orders;

/** The fold of the log. It depends on the messages alone, so every poller that reads the same log has the same one. */
export class Ledger {
  readonly runs: Map<string, Run>;
  /** The latest poller heard from, and its last message. */
  term: number;
  private serial: number;

  constructor(snapshot: LedgerSnapshot = { term: 0, serial: 0, runs: [] }) {
    this.term = snapshot.term;
    this.serial = snapshot.serial;
    this.runs = new Map(snapshot.runs.map((run) => [run.run, run]));
  }

  /** It shares the runs with the ledger, so encode it at once. */
  snapshot(): LedgerSnapshot {
    return { term: this.term, serial: this.serial, runs: [...this.runs.values()] };
  }

  find({ run: id, epoch }: RunRef): Run | undefined {
    const run = this.runs.get(id);
    return run?.epoch === epoch ? run : undefined;
  }

  fold(entry: Entry): Change[] {
    const changes: Change[] = [];
    if (entry.type === 'orders') {
      this.foldOrders(entry, changes);
      return changes;
    }
    const run = this.find(entry);
    try {
      if (entry.type === 'calls') {
        foldCalls(run, entry, changes);
      } else if (run && takesEffect(run)) {
        if (entry.type === 'commit') foldCommit(run, entry, changes);
        else if (entry.failure) foldFailure(run, entry.failure, changes);
        if (entry.type === 'ended' || entry.last) leaveQueues(run, entry, changes);
      }
    } catch (error) {
      if (!run) throw error;
      // The run may be half changed. Every poller fails it at this same message, and the other runs go on.
      const message = isFatalError(error) ? messageOf(error) : bugMessage(messageOf(error));
      endRun(run, { ...engineVerdict(run, message), unsound: true }, changes);
    }
    return changes;
  }

  /** Fails every run that is still open, after a break in the log. */
  lose(evidence: string): Change[] {
    const changes: Change[] = [];
    for (const run of this.runs.values()) endRun(run, lostVerdict(run, evidence), changes);
    return changes;
  }

  /** Ends a run and lets go of its state, without a word in the log. A whole checkpoint must follow. */
  evict(run: Run, message: string): Change[] {
    const changes: Change[] = [];
    endRun(run, { ...engineVerdict(run, message), unsound: true }, changes);
    sealRun(run, changes);
    return changes;
  }

  private foldOrders({ term, serial, orders }: Orders, changes: Change[]): void {
    if (term < this.term || (term === this.term && serial <= this.serial)) return;
    this.term = term;
    this.serial = serial;
    for (const order of orders) this.obey(order, changes);
  }

  private obey(order: Order, changes: Change[]): void {
    if (order.order === 'open') {
      this.open(order.snapshot, changes);
      return;
    }
    const run = this.find(order);
    if (!run) return;
    if (order.order === 'stop') endRun(run, order.verdict, changes);
    else if (order.order === 'seal') sealRun(run, changes);
    else this.forget(run, changes);
  }

  private open(run: Run, changes: Change[]): void {
    const earlier = this.runs.get(run.run);
    if (earlier && earlier.epoch >= run.epoch) return;
    if (earlier) this.forget(earlier, changes);
    this.runs.set(run.run, run);
    changes.push({ type: 'opened', run });
    if (run.verdict) sealRun(run, changes);
    else sealIfDone(run, changes);
  }

  private forget(run: Run, changes: Change[]): void {
    this.runs.delete(run.run);
    changes.push({ type: 'forgotten', run });
  }
}
