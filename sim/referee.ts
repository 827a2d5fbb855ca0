import { isDeepStrictEqual } from 'node:util';
import type { Batch } from '../src/core/protocol/batch.ts';
import { decodeMessage } from '../src/core/protocol/codec.ts';
import type { Limits } from '../src/core/protocol/run.ts';
import type { AlgorithmState, ErrorTask } from '../src/core/protocol/state.ts';
import { THRESHOLDS } from '../src/core/thresholds.ts';
import { onEndId } from '../src/engine/service/clean-up.ts';
import { parseHead } from '../src/engine/store/head.ts';
import type { AlgorithmRecord } from '../src/engine/store/records.ts';
import type { TaskContext } from '../src/tasks/context.ts';
import type { Fault, Storm } from './faults/storm.ts';
import { anomalyOf, type Won } from './history.ts';
import { evaluate, type Output } from './programs/answer.ts';
import type { Step } from './programs/program.ts';
import { LIMIT_MS, ON_END, RATE_LIMIT, RETRIES, type Observer } from './programs/tasks.ts';
import type { Worker } from './world/fleet.ts';
import type { Loop } from './world/loop.ts';

/** The others can start an attempt that no poller has counted. */
const WITHIN_RATE: Fault[] = [
  'crashed worker',
  'crashed terminator',
  'crashed client',
  'frozen terminator',
  'frozen client',
  'throttling',
  'lost letter',
  'lost event',
  'doubled write',
  'wrapped ring',
];

interface Holder {
  worker: Worker;
  invocation: string;
  signal: AbortSignal;
}

/** Holds the engine to its promises, by what it sees for itself. */
export class Referee implements Observer {
  /** How each algorithm ended, and each failure that it was retried after. */
  readonly outcomes: string[] = [];
  /** The algorithms that are to be started again from the archive. */
  readonly restarts = new Set<string>();
  /** When a client last got some outputs. */
  readOutputsAt = -Infinity;
  private readonly archived = new Set<string>();
  private readonly finals = new Map<string, string>();
  private readonly algorithmIds = new Map<string, string>();
  private readonly pauses = new Map<string, number>();
  private readonly limitedStarts = new Map<number, number[]>();
  private readonly onEndsDue = new Map<string, string>();
  private readonly onEnds = new Map<string, Set<string>>();
  private readonly terms = new Map<number, number>();
  private readonly terminations = new Set<string>();
  private readonly givenUp = new Set<string>();
  private readonly holders = new Map<string, Set<Holder>>();
  /** By run, and then by name. */
  private readonly histories = new Map<string, Map<string, Won>>();
  /** Throws by task, and deaths and outages by algorithm. */
  private readonly mishaps = new Map<string, number>();
  private readonly timings: { task: string; algorithm: string; from: number; to?: number }[] = [];
  private readonly loop: Loop;
  private readonly storm: Storm;
  private readonly limits: Limits;
  /** The members or the poller have so little heap that an algorithm may be too large for it. */
  private readonly isCramped: boolean;

  constructor(loop: Loop, storm: Storm, limits: Limits, isCramped: boolean) {
    this.isCramped = isCramped;
    this.limits = limits;
    this.loop = loop;
    this.storm = storm;
  }

  expectTermination(id: string): void {
    this.terminations.add(id);
  }

  /** Its start has been acknowledged by a client that has storage. */
  expectArchived(id: string): void {
    this.archived.add(id);
  }

  judgeRefusal(id: string): void {
    if (!this.isCramped) this.object(`${id} was refused, with heap to spare.`);
    this.outcomes.push('stopped by a budget');
  }

  judgeLostOutputs(id: string): void {
    if (!this.storm.lostEntries) this.object(`The outputs of ${id} are gone although no entry was lost.`);
  }

  died({ algorithmId }: Batch): void {
    this.tally(algorithmId);
    // Its commit may not have got out.
    this.pauses.clear();
  }

  throws({ id, algorithmId }: TaskContext, fatally: boolean): void {
    for (const key of [id, `within ${algorithmId}`]) this.tally(key, fatally ? Infinity : 1);
  }

  /** Dates come from the clocks of workers, and only the log can tell a successor of a pause. */
  starts(worker: Worker, { sort, notBefore = 0 }: Step, { id, attempt }: TaskContext): void {
    const { fired, lostData } = this.storm;
    const now = this.loop.now();
    const dueAt = Math.max(notBefore, this.pauses.get(`${id} ${attempt}`) ?? 0);
    if (now < dueAt - 1 && !fired.has('clock skew') && !lostData)
      this.object(`A task started ${dueAt - now} ms early.`);
    if (sort !== 'limited') return;
    const { shard } = worker.invocation!.batch;
    const recent = [...(this.limitedStarts.get(shard) ?? []), now].filter((time) => time > now - RATE_LIMIT.perMs + 1);
    this.limitedStarts.set(shard, recent);
    if (recent.length > RATE_LIMIT.limit && [...fired.keys()].every((fault) => WITHIN_RATE.includes(fault))) {
      this.object(`${recent.length} attempts started within the window of a rate limit.`);
    }
  }

  postpones({ id, attempt, signal }: TaskContext, ms: number): void {
    // An attempt that has run past its limit has failed already.
    if (signal.aborted) return;
    // The pause binds the next attempt only if this is the delivery that the log heeds, so the earliest counts.
    const key = `${id} ${attempt + 1}`;
    if (!this.pauses.has(key) && this.storm.fired.size === 0) this.pauses.set(key, this.loop.now() + ms);
  }

  /** `followed` was read while it ran, and `reread` from the start after its end. */
  judgeOutputs(id: string, program: Step, state: AlgorithmState, followed: Output[], reread: Output[]): void {
    const names = followed.map(({ name }) => name).sort();
    const { outputs, tasks } = evaluate(program);
    const isWhole = state.status === 'COMPLETED' && tasks !== undefined;
    const expected = isWhole ? outputs : outputs.filter((name) => names.includes(name));
    if (!isDeepStrictEqual(names, expected.sort())) this.object(`${id} has the outputs ${names.join()}.`);
    if (this.storm.lostEntries) return;
    if (!isDeepStrictEqual(followed, reread.slice(0, followed.length))) this.object(`The outputs of ${id} changed.`);
    const recovered = followed.filter(({ recovers }) => recovers).length;
    if (isWhole && recovered !== state.tasksRecovered)
      this.object(`${id} recovered ${recovered} tasks, and says ${state.tasksRecovered}.`);
  }

  /** Call when all has closed. */
  judgeOnEnds(): void {
    if (this.storm.lostEntries) return;
    for (const [id, status] of this.onEndsDue) {
      const [run, ...others] = this.onEnds.get(id) ?? [];
      if (!run || others.length > 0) this.object(`The onEnd ${id} did not start exactly once.`);
      const final = this.finals.get(`${run}:0`);
      if (final?.startsWith('COMPLETED') && !final.includes('#') && final !== `COMPLETED "${status}"`)
        this.object(`The onEnd ${id} saw ${final}.`);
    }
  }

  begins({ id, algorithmId }: TaskContext): () => void {
    const timing: Referee['timings'][number] = { task: id, algorithm: algorithmId, from: this.loop.now() };
    this.timings.push(timing);
    return () => void (timing.to = this.loop.now());
  }

  /** An attempt that the log has given up holds nothing, although it may not know that yet. */
  enters(worker: Worker, { signal }: TaskContext, gate: string, room: number): () => void {
    const { run, epoch, invocation } = worker.invocation!.batch;
    const key = `${run}:${epoch}:${gate}`;
    const holders = this.holders.get(key) ?? new Set();
    const holder = { worker, invocation, signal };
    this.holders.set(key, holders.add(holder));
    const inside = [...holders].filter(
      (other) => !other.worker.host.isDead && !other.signal.aborted && !this.givenUp.has(other.invocation),
    );
    if (inside.length > room && !this.storm.lostData) this.object(`${inside.length} attempts hold the ${gate}.`);
    return () => void holders.delete(holder);
  }

  won(worker: Worker, transaction: Won): void {
    const run = worker.invocation?.batch.run;
    if (run === undefined || this.storm.lostData) return;
    // A termination frees the maps under the tasks that have yet to hear of it.
    if (this.finals.get(`${run}:${worker.invocation!.batch.epoch}`)?.startsWith('TERMINATED')) return;
    const history = this.histories.get(run) ?? new Map<string, Won>();
    if (!isDeepStrictEqual(history.get(transaction.name) ?? transaction, transaction))
      this.object(`The transaction ${transaction.name} won twice.`);
    this.histories.set(run, history.set(transaction.name, transaction));
    const anomaly = anomalyOf([...history.values()]);
    if (anomaly) this.object(anomaly);
  }

  appended(item: string): void {
    if (!/"type":"ended"|"excused"/.test(item)) return;
    const message = decodeMessage(item);
    if (message.type === 'ended') this.givenUp.add(message.invocation);
    if (message.type !== 'ended' && message.type !== 'commit') return;
    for (const failure of message.type === 'commit' ? message.failures : [message.failure]) {
      // Only so many outages are excused.
      const counts = failure?.severity === 'excused' && failure.attempt >= THRESHOLDS.excusedAttemptsMax;
      if (counts) this.tally(this.algorithmIds.get(message.run) ?? '');
    }
  }

  recorded(text: string): void {
    const { id, run, epoch, status, result, kind, onEnd } = JSON.parse(text) as AlgorithmRecord;
    this.algorithmIds.set(run, id);
    if (onEnd && status !== 'STARTED') this.onEndsDue.set(onEndId(run, epoch), status);
    if (kind.name === ON_END) this.onEnds.set(id, (this.onEnds.get(id) ?? new Set<string>()).add(run));
    const key = `${run}:${epoch}`;
    const [before, now] = [this.finals.get(key), `${status} ${result}`];
    if (before === undefined) {
      if (status !== 'STARTED') this.finals.set(key, now);
    } else if (before !== now && !this.storm.lostEntries) {
      this.object(`The final status of ${id} changed from ${before} to ${now}.`);
    }
  }

  /** A checkpoint's key opens with the term of the poller that saved it. */
  pointed(shard: number, text: string): void {
    const term = parseInt(parseHead(text)!.checkpoint?.key ?? '0', 10);
    if (term < (this.terms.get(shard) ?? 0) && !this.storm.lostEntries)
      this.object('A deposed poller moved the checkpoint.');
    this.terms.set(shard, term);
  }

  /** Takes the end of an algorithm as its client saw it: a state, or the code of an error. */
  judge(id: string, program: Step, state: AlgorithmState | string): 'over' | 'retry' {
    const insist = (sound: boolean, complaint: string): void => {
      if (!sound) this.object(`${id} ${complaint}: ${JSON.stringify(state).replaceAll(/x{20,}/g, '…')}`);
    };
    const over = (outcome: string): 'over' => (this.outcomes.push(outcome), 'over');
    if (typeof state === 'string') {
      insist(this.storm.lostEntries, 'is gone although no entry was lost');
      insist(!this.archived.has(id), 'is gone although it was archived');
      return over('gone with its record');
    }
    if (state.status === 'COMPLETED') {
      const { result, tasks = state.tasksAdded } = evaluate(program);
      insist(isDeepStrictEqual(state.result, result), 'has a wrong result');
      insist(state.tasksAdded === tasks && state.tasksCompleted === tasks, `should have counted ${tasks} tasks`);
      return over('exact');
    }
    if (state.status === 'TERMINATED') {
      insist(this.terminations.has(id), 'was terminated by no one');
      return over('terminated');
    }
    if (state.errorTasks.some(({ message }) => message.startsWith('Hazelcast lost data'))) {
      insist(this.storm.lostData, 'blames a loss of data, and there was none');
      if (!this.archived.has(id)) return over('failed for lost data');
      this.outcomes.push('started again after lost data');
      this.restarts.add(id);
      return 'retry';
    }
    if (state.errorTasks.some(({ message }) => message.startsWith('The algorithm was stopped before it could fill'))) {
      insist(this.isCramped, 'was stopped with heap to spare');
      return over('stopped by a budget');
    }
    if (state.errorTasks.some(({ message }) => message.startsWith('The storage'))) {
      insist(this.storm.fired.size > 0, 'blames storage, which had no fault');
      this.outcomes.push('retried after a fault of storage');
      return 'retry';
    }
    insist(!state.errorTasks.some(({ message }) => message.includes('a bug in Drey')), 'broke an invariant');
    if (state.errorTasks.some(({ message }) => message.startsWith('The runaway guard'))) {
      const postpones = /postponeMs|poll/.test(JSON.stringify(program));
      const { tasks = Infinity, depth } = evaluate(program);
      insist(
        postpones || tasks > this.limits.maxTasks || depth >= this.limits.maxDepth,
        'was stopped within its limits',
      );
      return over('stopped by the runaway guard');
    }
    const deserved = state.errorTasks.length > 0 && state.errorTasks.every((error) => this.deserves(id, error));
    insist(deserved, 'failed without cause');
    this.outcomes.push(`retried after ${state.status}`);
    return 'retry';
  }

  private deserves(algorithmId: string, { id, status }: ErrorTask): boolean {
    // A task has no id if it died with its process, and another delivery of it has completed since.
    const throws = this.mishaps.get(id || `within ${algorithmId}`) ?? 0;
    const overruns = this.timings.filter(
      ({ task, algorithm, from, to = this.loop.now() }) =>
        (id ? task === id : algorithm === algorithmId) && to - from >= LIMIT_MS - 1,
    ).length;
    return status === 'FAILED' ? throws + overruns + (this.mishaps.get(algorithmId) ?? 0) > RETRIES : overruns > 0;
  }

  private tally(key: string, count: number = 1): void {
    this.mishaps.set(key, (this.mishaps.get(key) ?? 0) + count);
  }

  private object(complaint: string): void {
    this.loop.fail(new Error(complaint));
  }
}
