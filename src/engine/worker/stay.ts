import type { Batch, Sequel } from '../../core/protocol/batch.ts';
import type { Commit } from '../../core/protocol/messages.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { settlesWithin } from '../../core/timing.ts';
import type { Store } from '../store/store.ts';
import type { InvocationResult, WorkerSetup } from './invocation.ts';

export interface StaySetup {
  store: Store;
  /** It takes no batch after this long. */
  stayMs: number;
  /** The longest time limit that it could honour for a task that began now. */
  limitMs(): number;
  run(batch: Batch, terms: Pick<WorkerSetup, 'offer' | 'isLimitCut'>): Promise<InvocationResult>;
}

export interface StayResult extends InvocationResult {
  /** The last invocation that it took. */
  last: string;
}

/** Runs a batch, and then those that its poller sends by letter, until it is dismissed, hears nothing or has stayed its time. */
export async function runStay(setup: StaySetup, first: Batch): Promise<StayResult> {
  const { mail, environment } = setup.store;
  const { clock } = environment;
  const leaveAt = clock.now() + setup.stayMs;
  const result: StayResult = { completed: 0, tainted: false, last: first.invocation };
  let hear: ((batch: Batch | undefined) => void) | undefined;
  const listening =
    first.stay && mail.receive<Sequel>(first.invocation, ({ after, batch }) => after === result.last && hear?.(batch));
  // Before the batch, since a task that blocks would keep the request from going out.
  const listens = (await listening?.then(() => true).catch(() => false)) ?? false;
  try {
    for (let batch: Batch | undefined = first; batch;) {
      result.last = batch.invocation;
      // The letter can come before the commit has been acknowledged.
      const next = new Promise<Batch | undefined>((resolve) => (hear = resolve));
      let offered: Commit['offer'];
      const offer = (): Commit['offer'] =>
        listens && clock.now() < leaveAt
          ? (offered = { mailbox: mail.address, limitMs: Math.max(0, Math.floor(setup.limitMs())) })
          : undefined;
      const { completed, tainted } = await setup.run(batch, { offer, isLimitCut: batch !== first });
      result.completed += completed;
      result.tainted = tainted;
      batch = offered && (await settlesWithin(clock, THRESHOLDS.idleMs, next)) ? await next : undefined;
      if (batch && (batch.kind.maxDurationMs ?? 0) > setup.limitMs()) batch = undefined;
    }
  } finally {
    mail.ignore(first.invocation);
  }
  if (first.stay?.reportTo) await mail.send(first.stay.reportTo, first.invocation, result.last);
  return result;
}
