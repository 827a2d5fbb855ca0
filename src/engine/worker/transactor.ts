import { AsyncLocalStorage } from 'node:async_hooks';
import { DreyError, FatalError, isFatalError, messageOf } from '../../core/errors.ts';
import { refuseUnknownOptions } from '../../core/options.ts';
import type { Operand } from '../../core/protocol/run.ts';
import {
  ABSENT,
  entryName,
  transactionName,
  TURNS,
  writeProposal,
  type Access,
} from '../../core/protocol/transactions.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { KEYS_MAX, Workspace, type Transaction } from '../../tasks/structures/transaction.ts';
import { waitFor } from '../../tasks/structures/waiting.ts';
import { decodeValue, encodeValue } from '../../tasks/values/codec.ts';
import type { AttemptScope } from './attempt-scope.ts';
import type { Caller } from './caller.ts';

type Body = (tx: Transaction) => unknown;

/** The transactions of one invocation that share a turn run one after another, each on the writes of the last. */
interface Chain {
  /** By entry: resolves when the last to want it has been sent. */
  sent: Map<string, Promise<void>>;
  /** By entry: the last write that has been sent and not judged. */
  writes: Map<string, Access>;
  /** For the last turns to be asked for: each resolves when its transaction has been sent. */
  recent: Promise<void>[];
}

interface Turn {
  serial: number;
  chain?: Chain;
  /** Lets the next of the chain run, and gives the turn back. */
  pass(this: void): void;
}

const ERROR_LENGTH_MAX = 1000;
const inside = new AsyncLocalStorage<{ isRunning: boolean }>();
const chains = new WeakMap<Caller, Chain>();

/** Runs the transactions of one attempt, each until the log accepts it. */
export class Transactor {
  private places = 0;
  private isPlaceOpen = false;
  private readonly byId = new Map<string, Promise<unknown>>();
  /** Each ends the wait for a function that is running. */
  private readonly interrupts = new Map<object, (reason: unknown) => void>();
  private readonly scope: AttemptScope;
  private readonly caller: Caller;

  constructor(scope: AttemptScope) {
    this.scope = scope;
    this.caller = scope.attempt.invocation.caller();
    scope.over.addEventListener('abort', () => this.interrupts.forEach((interrupt) => interrupt(scope.over.reason)));
  }

  async run(body: Body, options: { id?: string | number } = {}): Promise<unknown> {
    if (typeof body !== 'function') throw refusal('ctx.transaction takes a function.');
    if (inside.getStore()?.isRunning) throw refusal('Transactions cannot be nested. Pass tx to the inner code.');
    refuseUnknownOptions(options, ['id'], 'ctx.transaction');
    const { id } = options;
    if (id !== undefined) {
      if (typeof id !== 'string' && !Number.isFinite(id))
        throw refusal("A transaction's id must be a string or a number.");
      const name = transactionName(String(id));
      const again = (): Promise<unknown> => this.transact(name, body);
      const outcome = this.byId.get(name)?.catch(again) ?? again();
      this.byId.set(name, outcome);
      return outcome;
    }
    if (this.isPlaceOpen) {
      throw refusal(
        'Transactions that one task runs at the same time need ids, so that a retry can match them: ctx.transaction(fn, { id }).',
      );
    }
    this.isPlaceOpen = true;
    const name = transactionName(this.places++, this.scope.attempt.assignment.error !== undefined);
    return this.transact(name, body).finally(() => (this.isPlaceOpen = false));
  }

  private transact(name: string, body: Body): Promise<unknown> {
    const { scope } = this;
    return scope.track(async () => {
      try {
        const receipt = scope.attempt.assignment.isReplayed === true && (await scope.judge(name, 'recall', []));
        return receipt === false ? await this.repeat(name, body) : outcomeOf(receipt);
      } catch (error) {
        if (error !== scope.over.reason || scope.attempt.isCancelled) throw error;
        throw refusal('The task returned before its transaction had ended, so that wrote nothing. Await it.');
      }
    });
  }

  private async repeat(name: string, body: Body): Promise<unknown> {
    const keys = new Set<string>();
    for (let losses = 0; ; losses++) {
      const wantsAll = losses >= THRESHOLDS.lossesMax || keys.size > KEYS_MAX;
      const turn = losses === 0 ? undefined : await this.takeTurn(wantsAll ? [] : [...keys]);
      const tried = await (turn ? this.tryOnce(name, body, turn).finally(turn.pass) : this.tryOnce(name, body));
      if ('value' in tried) return tried.value;
      for (const access of tried.lost) keys.add(entryName(access));
    }
  }

  private async tryOnce(name: string, body: Body, turn?: Turn): Promise<{ value: unknown } | { lost: Access[] }> {
    const { scope } = this;
    const unjudged = turn?.chain?.writes;
    const since = this.caller.version;
    const workspace = new Workspace(scope, unjudged && ((entry) => unjudged.get(entry)?.write ?? undefined));
    const section = { isRunning: true };
    let [outcome, thrown]: [string, { error: unknown }?] = [''];
    try {
      const value = await new Promise((resolve, reject) => {
        this.interrupts.set(section, reject);
        Promise.resolve(inside.run(section, body, workspace.transaction)).then(resolve, reject);
      });
      outcome = encodeValue(value, "A transaction's value");
    } catch (error) {
      // An error counts only if what led to it was current, so it is judged too.
      [outcome, thrown] = [encodeError(error), { error }];
    }
    section.isRunning = false;
    this.interrupts.delete(section);
    scope.over.throwIfAborted();
    let used: Access[] = [];
    try {
      used = await workspace.close(outcome);
      const length = thrown
        ? 0
        : used.reduce((sum, { key, write }) => sum + (write ? key.length + write.length : 0), 0);
      const check = length > 0 && scope.grid.admit(length, used.length);
      if (check) await check;
    } catch (error) {
      // A refusal needs a receipt too, or a retry could take another path.
      scope.over.throwIfAborted();
      [outcome, thrown] = [encodeError(error), { error }];
    }
    const accesses = thrown ? used.map((access) => ({ ...access, write: null, hint: null })) : used;
    const writes = accesses.filter(({ write }) => write !== null);

    const proposal = { since, turn: turn?.serial ?? null, outcome, threw: thrown !== undefined, accesses };
    const judged = scope.judge(name, 'commit', writeProposal(proposal));
    for (const access of writes) unjudged?.set(entryName(access), access);
    turn?.pass();
    const forget = (): void => {
      for (const access of writes) if (unjudged!.get(entryName(access)) === access) unjudged!.delete(entryName(access));
    };
    const answer = await (unjudged ? judged.finally(forget) : judged);
    if (answer === false) return { lost: used };
    if (thrown && (answer as { error?: string }).error === outcome) throw thrown.error;
    this.meter(writes);
    return { value: outcomeOf(answer) };
  }

  /** With no keys, the turn is on all. */
  private async takeTurn(keys: string[]): Promise<Turn> {
    const { scope, caller } = this;
    const chain =
      chains.get(caller) ?? chains.set(caller, { sent: new Map(), writes: new Map(), recent: [] }).get(caller)!;
    let resolve: (() => void) | undefined;
    const sent = new Promise<void>((settle) => (resolve = settle));
    let serial: number;
    try {
      if (chain.recent.push(sent) > THRESHOLDS.turnsMax) await waitFor(scope, chain.recent.shift()!, Infinity);
      serial = caller.nextSerial;
      await scope.claim(TURNS, 'acquire', 1, Infinity, keys);
    } catch (error) {
      resolve!();
      throw error;
    }
    const earlier = Promise.all(keys.flatMap((key) => chain.sent.get(key) ?? []));
    for (const key of keys) chain.sent.set(key, sent);
    const pass = (): void => {
      if (!resolve) return;
      resolve();
      resolve = undefined;
      for (const key of keys) if (chain.sent.get(key) === sent) chain.sent.delete(key);
      // If this fails the attempt is over, and its end gives the turn back.
      scope.claim(TURNS, 'yield', serial).catch(() => {});
    };
    await waitFor(scope, earlier, Infinity).catch((error: unknown) => (pass(), Promise.reject(error)));
    return { serial, chain: keys.length > 0 ? chain : undefined, pass };
  }

  private meter(writes: Access[]): void {
    const { store, batch } = this.scope.attempt.invocation;
    for (const { map, key, write } of writes)
      if (write !== ABSENT) this.scope.grid.count(store.data.gridName(batch, map), key.length + write!.length);
  }
}

function encodeError(error: unknown): string {
  const { name, code } = Object(error) as { name?: unknown; code?: unknown };
  const brief = (field: unknown): string | undefined =>
    typeof field === 'string' ? field.slice(0, ERROR_LENGTH_MAX) : undefined;
  return JSON.stringify({
    message: brief(messageOf(error)),
    name: brief(name),
    code: brief(code),
    isFatal: isFatalError(error),
  });
}

/** Returns a transaction's value, or throws the likeness of the error that an earlier attempt met. */
function outcomeOf(answer: Operand | { error: string }): unknown {
  if (typeof answer === 'string') return decodeValue(answer);
  const { isFatal, ...fields } = JSON.parse((answer as { error: string }).error) as {
    isFatal: boolean;
    message: string;
  };
  const cause = 'An earlier attempt met this error, and went on to another transaction. Give it an id to run it again.';
  throw Object.assign(new (isFatal ? FatalError : Error)(fields.message), fields, { cause });
}

function refusal(message: string): DreyError {
  return new DreyError('INVALID_ARGUMENT', message);
}
