import { familyOf, isQueueCall } from '../protocol/atomics.ts';
import type { Answers, Call, Calls, Commit, Ended } from '../protocol/messages.ts';
import { covers } from '../protocol/ranges.ts';
import { lostVerdict, type Answer, type Claim, type Run, type Session } from '../protocol/run.ts';
import { TURNS } from '../protocol/transactions.ts';
import { endRun, takesEffect, type Change } from './changes.ts';
import { foldAtomic, isSuperseded } from './replay.ts';
import { foldTransaction } from './transactions.ts';
import { admitWaiters, endSession, foldQueueCall, type Reply } from './wait-queues.ts';

const LOST: Answer = { lost: true };

/** Applies each call once, however often it arrives, and answers it every time. */
export function foldCalls(run: Run | undefined, message: Calls, changes: Change[]): void {
  const answers: Answers = { execution: message.execution, round: message.round, answers: [] };
  changes.push({ type: 'answers', mailbox: message.mailbox, answers });
  const reply = run && replier(run, changes, answers);
  const waiting = run && waitingIn(run, message.execution);

  if (run && takesEffect(run)) barIfOutOfStep(run, message, reply!);

  for (const [i, call] of message.calls.entries()) {
    const { serial, chunk: chunkId, index, structure, method } = call;
    const chunk = run && takesEffect(run) ? run.chunks.get(chunkId) : undefined;
    const replay = chunk?.replays?.[index];
    // A completed task's receipts are gone, so a straggling attempt of it must not be heard.
    if (!run || !chunk || !covers(chunk.pending, index, index + 1) || isSuperseded(replay, message.execution)) {
      answers.answers.push([serial, LOST]);
      if (run && method === 'leave') foldSessionCall(run, message, call, answers, reply!, waiting!);
    } else if ((message.known?.[i] ?? 0) > (replay?.count ?? 0)) {
      // The attempt has had more answers than the log holds, so the ring lost a call. Its commit would show that too,
      // but a task that waits for the effect of the lost call never gets that far.
      answers.answers.push([serial, loseCall(run, changes)]);
    } else if (!isQueueCall(structure, method)) {
      const opened = replay ?? ((chunk.replays ??= {})[index] = { calls: {}, count: 0, attempts: {} });
      const answer =
        familyOf(structure) === 'transaction'
          ? foldTransaction(run, opened, message.execution, call, changes)
          : foldAtomic(run, opened, message, call, changes);
      answers.answers.push([serial, answer === undefined ? loseCall(run, changes) : answer]);
      admitWaiters(run, structure, reply!);
    } else {
      foldSessionCall(run, message, call, answers, reply!, waiting!);
    }
  }

  if (run && message.calls.some(({ structure }) => structure === TURNS)) admitWaiters(run, TURNS, reply!);
  answers.version = run?.history?.version;
  const session = run?.sessions.get(message.execution);
  for (const serial of Object.keys(session?.answers ?? {}).map(Number)) {
    if (serial < message.settled) delete session!.answers[serial];
  }
}

/** Frees the locks and permits of an execution that has finished, or of all those of an invocation that has ended. */
export function leaveQueues(run: Run, message: Commit | Ended, changes: Change[]): void {
  for (const [execution, { invocation }] of run.sessions) {
    const over = message.type === 'ended' ? invocation === message.invocation : execution === message.execution;
    if (over) endSession(run, execution, replier(run, changes));
  }
}

/**
 * A worker says how many answers it has had from wait queues. If that is more than its session has given, either the
 * session was ended or the ring lost one of its calls. A lost release would leave a lock held for ever, so this frees
 * all that the execution holds, and refuses its further calls.
 */
function barIfOutOfStep(run: Run, message: Calls, reply: Reply): void {
  const session = run.sessions.get(message.execution);
  if (session?.barred || (message.knownOfQueues ?? 0) <= (session?.answered ?? 0)) return;
  endSession(run, message.execution, reply);
  openSession(run, message).barred = true;
}

function loseCall(run: Run, changes: Change[]): Answer {
  endRun(run, lostVerdict(run, 'the topic no longer holds a call that a task made'), changes);
  return LOST;
}

/** The serials with which one execution waits in a queue. */
type Waiting = (structure: string) => Set<number>;

/** Looks through each queue once for a message, however many of its calls are repeats. */
function waitingIn(run: Run, execution: string): Waiting {
  let found: Map<string, Set<number>> | undefined;
  return (structure) => {
    if (!(found ??= new Map<string, Set<number>>()).has(structure)) {
      const own = run.waitQueues.get(structure)?.waiters.filter((waiter) => waiter.execution === execution);
      found.set(structure, new Set(own?.map(({ serial }) => serial)));
    }
    return found.get(structure)!;
  };
}

/** A lock or a permit belongs to an attempt, and is not replayed. So a repeat is told by its execution and serial. */
function foldSessionCall(run: Run, message: Calls, call: Call, answers: Answers, reply: Reply, waiting: Waiting): void {
  const { execution } = message;
  const { serial, chunk, index, structure, method, operands } = call;
  const session = run.sessions.get(execution) ?? openSession(run, message);

  if (serial > session.serial && !session.barred) {
    session.serial = serial;
    const claim: Claim = { execution, task: `${chunk}:${index}`, permits: Number(operands[0]), serial };
    if (operands.length > 1) claim.keys = operands.slice(1).map(String);
    foldQueueCall(run, structure, method, claim, reply);
    return;
  }
  if (serial in session.answers) answers.answers.push([serial, session.answers[serial] as Answer]);
  else if (!waiting(structure).has(serial)) answers.answers.push([serial, LOST]);
}

/**
 * Only the first delivery of an invocation may use wait queues. Deliveries share one heartbeat, so if the first died
 * with a lock, a second that waited for that lock would hide the death for ever.
 */
function openSession(run: Run, { invocation, execution, mailbox }: Calls): Session {
  const session: Session = { invocation, mailbox, serial: -1, answers: {} };
  for (const other of run.sessions.values()) if (other.invocation === invocation) session.barred = true;
  run.sessions.set(execution, session);
  return session;
}

export function replier(run: Run, changes: Change[], current?: Answers): Reply {
  const letters = new Map(current && [[current.execution, current]]);
  return ({ execution, serial }, answer) => {
    const session = run.sessions.get(execution);
    if (!session) return;
    session.answers[serial] = answer;
    session.answered = (session.answered ?? 0) + 1;
    let letter = letters.get(execution);
    if (!letter) {
      letters.set(execution, (letter = { execution, answers: [] }));
      changes.push({ type: 'answers', mailbox: session.mailbox, answers: letter });
    }
    letter.answers.push([serial, answer]);
    letter.version = run.history?.version;
  };
}
