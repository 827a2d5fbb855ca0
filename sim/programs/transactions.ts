import { FatalError, messageOf } from '../../src/core/errors.ts';
import type { TaskContext } from '../../src/tasks/context.ts';
import type { Transaction } from '../../src/tasks/structures/transaction.ts';
import type { Won } from '../history.ts';
import { ACCOUNTS, transferOf, type Audit } from './answer.ts';
import type { Step } from './program.ts';
import type { Scene } from './scene.ts';

const KEYS = ['a', 'b', 'c'];
const DECLINED = 'The transfer was declined.';

/** Balances keep coming back to the same values, and an empty account has no entry, which tempts a late write. */
async function move(tx: Transaction, id: number): Promise<number> {
  const changes = transferOf(id);
  let total = 0;
  for (const account of ACCOUNTS) {
    // One account lies in a map of its own.
    const map = tx.getMap<number, number>(`accounts-${account % 2}`);
    if (changes[account] === 0 && id % 2 === 0) continue;
    const balance = ((await map.get(account)) ?? 0) + changes[account]!;
    if (changes[account] !== 0) await (balance === 0 ? map.delete(account) : map.put(account, balance));
    total += balance;
  }
  if (id % 2 > 0 && total !== 0) throw new FatalError(`The accounts hold ${total} in all.`);
  return total;
}

/** A fallback does its task's work again here, and only an id matches its transaction with the task's. */
function matching({ id, sort }: Step): { id?: number } {
  return sort === 'guarded' ? { id } : {};
}

export const TRANSACTIONS = {
  async transfer({ step, ctx, recovers }: Scene): Promise<void> {
    const padding = 'x'.repeat(step.bulk ?? 0);
    if (step.sort === 'guarded' && (await ctx.transaction(() => recovers)) !== recovers)
      throw new FatalError("A fallback's transaction was taken for its task's.");
    if ((await ctx.transaction((tx) => move(tx, step.id).then(() => padding), matching(step))) !== padding)
      throw new FatalError("A transaction's value changed.");
  },

  /** It tries until it is not declined, so each attempt may win at another place. */
  async insist({ step, ctx, random }: Scene): Promise<void> {
    const { id } = step;
    for (let done = false; !done;) {
      const attempt = async (tx: Transaction): Promise<boolean> => {
        await move(tx, id);
        if (random.chance(0.5)) throw new Error(DECLINED);
        return true;
      };
      done = await ctx.transaction(attempt, id % 3 > 0 ? matching(step) : { id }).catch((error: unknown) => {
        if (messageOf(error) !== DECLINED) throw error;
        return false;
      });
    }
  },

  /** A plain write follows, which no poller may undo by making the transaction's write again. */
  async overwrite({ step, ctx }: Scene): Promise<void> {
    const { id } = step;
    await ctx.transaction((tx) => tx.getMap('drafts').putIfAbsent(id, 'draft'), matching(step));
    const drafts = ctx.getMap('drafts');
    await (id % 2 > 0 ? drafts.set(id, 'final') : drafts.delete(id));
  },

  /** Several at once, in any order, on random keys. The referee checks their history. */
  async contend({ step: { id }, ctx, random, pause, won }: Scene): Promise<void> {
    const body = async (tx: Transaction, name: string): Promise<Won> => {
      const map = tx.getMap<string, string>('writers');
      // A slow reader of all keys is the likeliest to see part of another's writes.
      const isReader = name.endsWith('q') && random.chance(0.6);
      const keys = KEYS.filter(() => isReader || random.chance(0.7));
      const reads = new Map(await map.getAll(keys.slice(1)));
      if (isReader || random.chance(0.3)) await pause(random.scale(isReader ? 20 : 1, isReader ? 500 : 50));
      if (keys[0] && (await map.containsKey(keys[0]))) reads.set(keys[0], (await map.get(keys[0]))!);
      const writes = keys.filter(() => !isReader && random.chance(0.6));
      for (const key of writes) await map.set(key, name);
      return { name, reads: keys.map((key) => [key, reads.get(key) ?? null]), writes };
    };
    const names = random.pick([
      [`${id}p`, `${id}q`, `${id}r`],
      [`${id}r`, `${id}q`, `${id}p`],
    ]);
    await Promise.all(names.map(async (name) => won(await ctx.transaction((tx) => body(tx, name), { id: name }))));
  },
};

/** By plain reads, which must see every transaction of the tasks before. */
export async function auditMaps(ctx: TaskContext): Promise<Pick<Audit, 'balances' | 'drafts'>> {
  const [drafts, ...balances] = await Promise.all([
    ctx.getMap('drafts').values(),
    ...ACCOUNTS.map((account) => ctx.getMap<number, number>(`accounts-${account % 2}`).get(account)),
  ]);
  const isFinal = drafts.every((draft) => draft === 'final');
  return { balances: balances.map((balance) => balance ?? 0), drafts: isFinal ? drafts.length : -1 };
}
