// Transfers among a few accounts. Each is a transaction, so no money is made or lost, however often its task runs.
import { setTimeout as sleep } from 'node:timers/promises';
import { defineTask } from 'drey';

const OPENING = 100;

interface Transfer {
  from: number;
  to: number;
  amount: number;
  accounts: number;
  waitMs: number;
}

/** Returns the transfer if it was made, and null if the money was not there. */
export const transfer = defineTask({
  name: 'transfer',
  perWorker: 5,
  async process(order: Transfer, ctx) {
    const isMade = await ctx.transaction(async (tx) => {
      const balances = tx.getMap<number, number>('balances');
      const balance = (await balances.get(order.from))! - order.amount;
      if (balance < 0) return false;
      await balances.set(order.from, balance);
      await balances.set(order.to, (await balances.get(order.to))! + order.amount);
      return true;
    });
    await sleep(order.waitMs);
    const all = await ctx.transaction((tx) => tx.getMap<number, number>('balances').getAll(numbers(order.accounts)));
    const total = all.reduce((sum, [, balance]) => sum + balance, 0);
    return { made: isMade ? order : null, isWhole: total === order.accounts * OPENING };
  },
});

/** Sets the balances against the transfers that say they were made. */
export const reconcile = defineTask({
  name: 'reconcile',
  async process(outcomes: { made: Transfer | null; isWhole: boolean }[], ctx) {
    const balances = new Map(await ctx.getMap<number, number>('balances').entrySet());
    const total = [...balances.values()].reduce((sum, balance) => sum + balance, 0);
    for (const { from, to, amount } of outcomes.flatMap(({ made }) => made ?? [])) {
      balances.set(from, balances.get(from)! + amount);
      balances.set(to, balances.get(to)! - amount);
    }
    const accountsOff = [...balances.values()].filter((balance) => balance !== OPENING).length;
    return { total, accountsOff, wrongTotalsSeen: outcomes.filter(({ isWhole }) => !isWhole).length };
  },
});

export const bank = defineTask({
  name: 'bank',
  async process(input: { accounts: number; transfers: number; waitMs?: number }, ctx) {
    const { accounts, transfers, waitMs = 0 } = input;
    await ctx.transaction(async (tx) => {
      for (const account of numbers(accounts)) await tx.getMap('balances').set(account, OPENING);
    });
    const pick = (count: number): number => Math.floor(Math.random() * count);
    const order = (): Transfer => ({
      from: pick(accounts),
      to: pick(accounts),
      amount: 1 + pick(50),
      accounts,
      waitMs,
    });
    return ctx.join(
      numbers(transfers).map(() => transfer(order())),
      reconcile,
    );
  },
});

function numbers(count: number): number[] {
  return Array.from({ length: count }, (_, i) => i);
}
