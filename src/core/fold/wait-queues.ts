import { familyOf } from '../protocol/atomics.ts';
import type { Answer, Claim, Run, WaitQueue } from '../protocol/run.ts';
import { TURNS } from '../protocol/transactions.ts';
import { grantTurns } from './turns.ts';

/** Gives a claim its answer, which may be long after the call. */
export type Reply = (claim: Pick<Claim, 'execution' | 'serial'>, answer: Answer) => void;

/** Applies a call on a wait queue. `claim.permits` is the call's one argument. */
export function foldQueueCall(run: Run, structure: string, method: string, claim: Claim, reply: Reply): void {
  const queue = run.waitQueues.get(structure) ?? { holders: [], waiters: [] };
  run.waitQueues.set(structure, queue);
  const free = (): number => (queue.waiters.length > 0 ? 0 : Math.max(0, available(run, structure, queue)));
  const own = (other: Claim): boolean => other.execution === claim.execution && other.task === claim.task;

  switch (method) {
    case 'acquire':
      queue.waiters.push(claim);
      break;
    case 'tryAcquire':
      if (queue.waiters.length === 0 && admits(run, structure, queue, claim)) queue.waiters.push(claim);
      else reply(claim, false);
      break;
    case 'drain': {
      const permits = free();
      if (permits > 0) queue.holders.push({ ...claim, permits });
      reply(claim, permits);
      break;
    }
    case 'available':
      reply(claim, available(run, structure, queue));
      break;
    case 'abandon': {
      // The operand is the serial of the wait that has run out of time.
      const at = queue.waiters.findIndex((waiter) => own(waiter) && waiter.serial === claim.permits);
      if (at >= 0) reply(queue.waiters.splice(at, 1)[0]!, false);
      reply(claim, null);
      break;
    }
    case 'release': {
      const held = queue.holders.filter(own).reduce((sum, holder) => sum + holder.permits, 0);
      if (held >= claim.permits) {
        queue.holders = queue.holders.filter((holder) => !own(holder));
        if (held > claim.permits) queue.holders.push({ ...claim, permits: held - claim.permits });
      }
      // The worker counts what an attempt holds, so a shortfall means that the attempt was given up.
      reply(claim, held >= claim.permits ? null : { lost: true });
      break;
    }
    case 'yield':
      // The operand is the serial of the call that gave the turn.
      queue.holders = queue.holders.filter((holder) => !own(holder) || holder.serial !== claim.permits);
      reply(claim, null);
      break;
    case 'leave':
      for (const waiter of queue.waiters.filter(own)) reply(waiter, false);
      evict(queue, own);
      reply(claim, null);
      break;
    default:
      reply(claim, { error: `this release of Drey has no method "${method}"` });
  }
  // Turns are granted after a whole message, so that those of one worker can be granted together.
  if (structure !== TURNS) admitWaiters(run, structure, reply);
}

/** Frees all that an execution holds or waits for. */
export function endSession(run: Run, execution: string, reply: Reply): void {
  if (!run.sessions.delete(execution)) return;
  for (const [structure, queue] of run.waitQueues) {
    evict(queue, (claim) => claim.execution === execution);
    admitWaiters(run, structure, reply);
  }
}

/** Lets waiters through in their order of arrival. */
export function admitWaiters(run: Run, structure: string, reply: Reply): void {
  const queue = run.waitQueues.get(structure);
  if (!queue) return;
  if (structure === TURNS) for (const claim of grantTurns(queue)) reply(claim, true);
  while (structure !== TURNS && queue.waiters.length > 0 && admits(run, structure, queue, queue.waiters[0]!)) {
    const claim = queue.waiters.shift()!;
    if (familyOf(structure) !== 'latch') queue.holders.push(claim);
    reply(claim, true);
  }
  if (queue.holders.length === 0 && queue.waiters.length === 0) run.waitQueues.delete(structure);
}

function admits(run: Run, structure: string, queue: WaitQueue, claim: Claim): boolean {
  if (familyOf(structure) === 'latch') return !run.cells.get(structure);
  return available(run, structure, queue) >= claim.permits;
}

function available(run: Run, structure: string, queue: WaitQueue): number {
  const all = familyOf(structure) === 'lock' ? 1 : ((run.cells.get(structure) ?? 0) as number);
  return queue.holders.reduce((left, holder) => left - holder.permits, all);
}

function evict(queue: WaitQueue, leaves: (claim: Claim) => boolean): void {
  queue.holders = queue.holders.filter((claim) => !leaves(claim));
  queue.waiters = queue.waiters.filter((claim) => !leaves(claim));
}
