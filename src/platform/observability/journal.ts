import type { Logger } from '../../core/environment.ts';
import type { Entry } from '../../core/fold/ledger.ts';
import type { Run } from '../../core/protocol/run.ts';
import type { AlgorithmRecord } from '../../engine/store/records.ts';

export interface Counts {
  tasksCompleted: number;
  attemptsFailed: number;
  ended: { COMPLETED: number; FAILED: number; TIMEOUT: number; TERMINATED: number };
}

function noCounts(): Counts {
  return { tasksCompleted: 0, attemptsFailed: 0, ended: { COMPLETED: 0, FAILED: 0, TIMEOUT: 0, TERMINATED: 0 } };
}

/** Logs and counts what this process's pollers and terminator see. A poller also sees the attempts whose worker died. */
export class Journal {
  counts = noCounts();
  private readonly log: Logger;

  constructor(log: Logger) {
    this.log = log;
  }

  readonly onMessage = (message: Entry, run: Run | undefined): void => {
    if (!run || (message.type !== 'commit' && message.type !== 'ended')) return;
    if (message.type === 'commit') for (const { count } of message.work) this.counts.tasksCompleted += count;
    else if (message.crashed && !message.failure)
      this.log.warn('A worker died in a batch of several tasks, which will run again', {
        algorithmId: run.algorithmId,
      });
    const failures = message.type === 'commit' ? message.failures : message.failure ? [message.failure] : [];
    for (const { chunk, id, attempt, severity, message: cause, stack } of failures) {
      if (severity === 'later') continue;
      this.counts.attemptsFailed++;
      this.log.warn('An attempt failed', {
        algorithmId: run.algorithmId,
        task: run.chunks.get(chunk)?.kind.name,
        taskId: id || undefined,
        attempt,
        verdict: severity,
        cause,
        stack: stack || undefined,
      });
    }
  };

  readonly onClosed = (record: AlgorithmRecord): void => {
    const { id, kind, status, completed, startedAt, endedAt = startedAt, earlierMs, errors } = record;
    if (status === 'STARTED') return;
    this.counts.ended[status]++;
    this.log[status === 'FAILED' || status === 'TIMEOUT' ? 'error' : 'info']('An algorithm ended', {
      algorithmId: id,
      task: kind.name,
      status,
      tasksCompleted: completed,
      timeOfProcessingMs: earlierMs + Math.max(0, endedAt - startedAt),
      taskId: errors[0]?.id || undefined,
      cause: errors[0]?.message,
    });
  };

  /** Returns the counts, and starts them afresh. */
  take(): Counts {
    const { counts } = this;
    this.counts = noCounts();
    return counts;
  }
}
