import { atomicOperation } from './atomics.ts';
import { endRun, takesEffect, type Change } from './changes.ts';
import { admitWaiters, endSession, foldQueueCall, type Reply } from './wait-queues.ts';
import type { Answer, Answers, Call, Calls, Commit, Ended } from '../protocol/messages.ts';
import { covers } from '../protocol/ranges.ts';
import { foldAtomic, isSuperseded } from './replay.ts';
import { lostVerdict, type Run, type Session } from '../protocol/run.ts';

const LOST: Answer = { lost: true };

/** Applies each call once, however often it arrives, and answers it every time. */
export function foldCalls(run: Run | undefined, message: Calls, changes: Change[]): void {
  const answers: Answers = { execution: message.execution, round: message.round, answers: [] };
  changes.push({ type: 'answers', mailbox: message.mailbox, answers });
  const reply = run && replier(run, changes, answers);

  if (run && takesEffect(run)) barIfAstray(run, message, reply!);

  for (const [i, call] of message.calls.entries()) {
    const [serial, chunkId, index, structure, method] = call;
    const chunk = run && takesEffect(run) ? run.chunks.get(chunkId) : undefined;
    const replay = chunk?.replays?.[index];
    // A completed task's receipts are gone, so a straggling attempt of it must not be heard.
    if (!run || !chunk || !covers(chunk.pending, index, index + 1) || isSuperseded(replay, message.execution)) {
      answers.answers.push([serial, LOST]);
      if (run && method === 'leave') foldOnce(run, message, call, answers, reply!);
    } else if ((message.known?.[i] ?? 0) > (replay?.count ?? 0)) {
      // Its commit would show the loss too, but a task that waits for the effect of the lost call never gets that far.
      answers.answers.push([serial, loseCall(run, changes)]);
    } else if (atomicOperation(structure, method)) {
      const opened = replay ?? ((chunk.replays ??= {})[index] = { calls: {}, count: 0, attempts: {} });
      const answer = foldAtomic(run, opened, message, call, changes);
      answers.answers.push([serial, answer === undefined ? loseCall(run, changes) : answer]);
      admitWaiters(run, structure, reply!);
    } else {
      foldOnce(run, message, call, answers, reply!);
    }
  }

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
 * An execution that knows more than its session has been given up, or the ring took back one of its calls. If that was
 * a release, the lock would stay held by a task that has ended.
 */
function barIfAstray(run: Run, message: Calls, reply: Reply): void {
  const session = run.sessions.get(message.execution);
  if (session?.barred || (message.knownOfGates ?? 0) <= (session?.answered ?? 0)) return;
  endSession(run, message.execution, reply);
  openSession(run, message).barred = true;
}

function loseCall(run: Run, changes: Change[]): Answer {
  endRun(run, lostVerdict(run, 'the topic no longer holds a call that a task made'), changes);
  return LOST;
}

/** A gate belongs to an attempt, not a task, so its calls are told apart by execution and serial, with no receipts. */
function foldOnce(run: Run, message: Calls, call: Call, answers: Answers, reply: Reply): void {
  const { execution } = message;
  const [serial, chunk, index, structure, method, , operand] = call;
  const session = run.sessions.get(execution) ?? openSession(run, message);

  if (serial > session.serial && !session.barred) {
    session.serial = serial;
    const claim = { execution, task: `${chunk}:${index}`, permits: Number(operand), serial };
    foldQueueCall(run, structure, method, claim, reply);
    return;
  }
  const waiters = run.gates.get(structure)?.waiters ?? [];
  if (waiters.some((waiter) => waiter.execution === execution && waiter.serial === serial)) return;
  answers.answers.push([serial, serial in session.answers ? (session.answers[serial] as Answer) : LOST]);
}

/** Deliveries of one invocation share a heartbeat, so one that waited for its dead twin's lock would keep that held. */
function openSession(run: Run, { invocation, execution, mailbox }: Calls): Session {
  const session: Session = { invocation, mailbox, serial: -1, answers: {} };
  for (const other of run.sessions.values()) if (other.invocation === invocation) session.barred = true;
  run.sessions.set(execution, session);
  return session;
}

export function replier(run: Run, changes: Change[], current?: Answers): Reply {
  return ({ execution, serial }, answer) => {
    const session = run.sessions.get(execution);
    if (!session) return;
    session.answers[serial] = answer;
    session.answered = (session.answered ?? 0) + 1;
    if (execution === current?.execution) current.answers.push([serial, answer]);
    else
      changes.push({ type: 'answers', mailbox: session.mailbox, answers: { execution, answers: [[serial, answer]] } });
  };
}
