import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { afterEach, beforeEach, expect, it, onTestFinished, vi } from 'vitest';
import { FatalError } from '../../src/core/errors.ts';
import { causeOf, PATIENCE, persist, watched, type Watch } from '../../src/pipeline/patience.ts';
import { FAULTS, FaultyProxy } from '../support/faulty-proxy.ts';

const never = () => new Promise<never>(() => {});

beforeEach(() => void Object.assign(PATIENCE, { silenceMs: 200, outageMs: 60_000, pauseMs: 1 }));
afterEach(() => void vi.useRealTimers());

it('gives up a silent call that ignores its signal, and aborts the signal', async () => {
  let given!: Watch;
  await expect(watched((watch) => ((given = watch), never()))).rejects.toThrow('no answer in 0.2 s');
  expect(given.signal.aborted).toBe(true);
});

it('lets a call run for as long as it makes progress', async () => {
  vi.useFakeTimers();
  await watched(async ({ heard }) => {
    for (let i = 0; i < 50; i++) await vi.advanceTimersByTimeAsync(190).then(() => heard());
    heard(5000);
    await vi.advanceTimersByTimeAsync(4900);
  });
  expect(vi.getTimerCount()).toBe(0);
});

it('does not take a blocked event loop for a silence', async () => {
  await watched(async () => {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2 * PATIENCE.silenceMs);
    for (let i = 0; i < 3; i++) await new Promise((resolve) => setTimeout(resolve));
  });
});

it('throws a lasting fault at once, and a passing one after three tries at least', async () => {
  PATIENCE.outageMs = 0;
  async function triesOf(error: Error, isPassing?: () => boolean) {
    const call = vi.fn(() => Promise.reject(error));
    await expect(persist(call, { isPassing })).rejects.toBe(error);
    return call.mock.calls.length;
  }
  expect(await triesOf(new FatalError('lasting'))).toBe(1);
  expect(await triesOf(new Error('lasting'), () => false)).toBe(1);
  expect(await triesOf(new Error('passing'))).toBe(3);
});

it.each([never, () => Promise.reject(new Error('passing'))])('ends when it is cancelled (%#)', async (call) => {
  Object.assign(PATIENCE, { silenceMs: 600_000, pauseMs: 600_000 });
  const controller = new AbortController();
  setImmediate(() => controller.abort(new Error('cancelled')));
  await expect(persist(call, { signal: controller.signal })).rejects.toThrow('cancelled');
});

it.each([...FAULTS, 'refuse' as const])('waits out a connection that a proxy would %s', async (fault) => {
  const server = createServer((_, response) => response.end('x'.repeat(1000)));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const proxy = await FaultyProxy.to((server.address() as AddressInfo).port);
  onTestFinished(() => (proxy.close(), server.close().closeAllConnections()));
  const get = async ({ signal }: Watch) => (await fetch(`http://127.0.0.1:${proxy.port}`, { signal })).text();
  void (fault === 'refuse' ? proxy.refuse(3) : proxy.spoil(fault, { afterBytes: 500, times: 3 }));
  expect(await watched(get).catch(causeOf)).toMatch(/no answer|ECONNRESET|EPIPE|closed/);
  expect(await persist(get)).toHaveLength(1000);
  expect(proxy.strikes).toBe(3);
});
