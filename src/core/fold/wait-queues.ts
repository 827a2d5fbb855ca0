import { familyOf } from './atomics.ts';
import type { Answer } from '../protocol/messages.ts';
import type { Claim, WaitQueue, Run } from '../protocol/run.ts';

/** Gives a claim its answer, which may be long after the call. */
export type Reply = (claim: Pick<Claim, 'execution' | 'serial'>, answer: Answer) => void;

/** Applies a call on a lock, a semaphore or a latch. `claim.permits` is the call's operand. */
export function foldQueueCall(run: Run, structure: string, method: string, claim: Claim, reply: Reply): void {
  const gate = run.gates.get(structure) ?? { holders: [], waiters: [] };
  run.gates.set(structure, gate);
  const free = (): number => (gate.waiters.length > 0 ? 0 : Math.max(0, available(run, structure, gate)));
  const own = (other: Claim): boolean => other.execution === claim.execution && other.task === claim.task;

  switch (method) {
    case 'acquire':
      gate.waiters.push(claim);
      break;
    case 'tryAcquire':
      if (gate.waiters.length === 0 && admits(run, structure, gate, claim)) gate.waiters.push(claim);
      else reply(claim, false);
      break;
    case 'drain': {
      const permits = free();
      if (permits > 0) gate.holders.push({ ...claim, permits });
      reply(claim, permits);
      break;
    }
    case 'available':
      reply(claim, available(run, structure, gate));
      break;
    case 'abandon': {
      // The operand is the serial of the wait that has run out of time.
      const at = gate.waiters.findIndex((waiter) => own(waiter) && waiter.serial === claim.permits);
      if (at >= 0) reply(gate.waiters.splice(at, 1)[0]!, false);
      reply(claim, null);
      break;
    }
    case 'release': {
      const held = gate.holders.filter(own).reduce((sum, holder) => sum + holder.permits, 0);
      if (held >= claim.permits) {
        gate.holders = gate.holders.filter((holder) => !own(holder));
        if (held > claim.permits) gate.holders.push({ ...claim, permits: held - claim.permits });
      }
      // The worker counts what an attempt holds, so a shortfall means that the attempt was given up.
      reply(claim, held >= claim.permits ? null : { lost: true });
      break;
    }
    case 'leave':
      for (const waiter of gate.waiters.filter(own)) reply(waiter, false);
      evict(gate, own);
      reply(claim, null);
      break;
    default:
      reply(claim, { error: `this release of Drey has no method "${method}"` });
  }
  admitWaiters(run, structure, reply);
}

/** Frees all that an execution holds or waits for. */
export function endSession(run: Run, execution: string, reply: Reply): void {
  if (!run.sessions.delete(execution)) return;
  for (const [structure, gate] of run.gates) {
    evict(gate, (claim) => claim.execution === execution);
    admitWaiters(run, structure, reply);
  }
}

/** Lets waiters through in their order of arrival. */
export function admitWaiters(run: Run, structure: string, reply: Reply): void {
  const gate = run.gates.get(structure);
  if (!gate) return;
  while (gate.waiters.length > 0 && admits(run, structure, gate, gate.waiters[0]!)) {
    const claim = gate.waiters.shift()!;
    if (familyOf(structure) !== 'latch') gate.holders.push(claim);
    reply(claim, true);
  }
  if (gate.holders.length === 0 && gate.waiters.length === 0) run.gates.delete(structure);
}

function admits(run: Run, structure: string, gate: WaitQueue, claim: Claim): boolean {
  if (familyOf(structure) === 'latch') return !run.cells.get(structure);
  return available(run, structure, gate) >= claim.permits;
}

function available(run: Run, structure: string, gate: WaitQueue): number {
  const all = familyOf(structure) === 'lock' ? 1 : ((run.cells.get(structure) ?? 0) as number);
  return gate.holders.reduce((left, holder) => left - holder.permits, all);
}

function evict(gate: WaitQueue, leaves: (claim: Claim) => boolean): void {
  gate.holders = gate.holders.filter((claim) => !leaves(claim));
  gate.waiters = gate.waiters.filter((claim) => !leaves(claim));
}
