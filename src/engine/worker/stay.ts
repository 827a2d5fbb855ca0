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
  lacks?(task: string): boolean;
  run(batch: Batch, terms: Pick<WorkerSetup, 'offer' | 'isLimitCut'>): Promise<InvocationResult>;
}

export interface StayResult extends Pick<InvocationResult, 'tainted'> {
  /** The last invocation that it took. */
  last: string;
}

/** Runs a batch, and then those that its poller sends by letter, until it is dismissed, hears nothing or has stayed its time. */
export async function runStay(setup: StaySetup, first: Batch): Promise<StayResult> {
  const { mail, environment } = setup.store;
  const { clock } = environment;
  const startedAt = clock.now();
  const result: StayResult = { tainted: false, last: first.invocation };
  for (let batch: Batch | undefined = first; batch;) {
    const subject = (result.last = batch.invocation);
    let hear: (sequel: Sequel) => void;
    const sequel = new Promise<Sequel>((resolve) => (hear = resolve));
    try {
      // Before the batch, since the letter can come before the commit has been acknowledged.
      const listens =
        first.stay &&
        (await mail.receive(subject, hear!).then(
          () => true,
          () => false,
        ));
      let offered: Commit['offer'];
      const offer = (): Commit['offer'] =>
        listens && clock.now() < startedAt + setup.stayMs
          ? (offered = { mailbox: mail.address, limitMs: Math.max(0, Math.floor(setup.limitMs())) })
          : undefined;
      const isLimitCut = batch !== first && clock.now() - startedAt > THRESHOLDS.idleMs;
      result.tainted = (await setup.run(batch, { offer, isLimitCut })).tainted;
      // A crowd's poller can fall seconds behind. If all then left, their invokes would keep it behind.
      const waitMs: number = Math.max(THRESHOLDS.idleMs, batch.heartbeatMs ?? 0);
      batch = offered && (await settlesWithin(clock, waitMs, sequel)) ? (await sequel).batch : undefined;
    } finally {
      mail.ignore(subject);
    }
    // A newer deploy may have a task that this worker lacks.
    if (batch && ((batch.kind.maxDurationMs ?? 0) > setup.limitMs() || setup.lacks?.(batch.kind.name))) break;
  }
  if (first.stay?.reportTo) await mail.send(first.stay.reportTo, first.invocation, result.last);
  return result;
}
