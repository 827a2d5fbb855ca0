import { randomBytes } from 'node:crypto';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { FatalError } from '../../src/core/errors.ts';
import { PATIENCE } from '../../src/pipeline/patience.ts';
import { FAULTS, type Fault, type FaultyProxy } from '../support/faulty-proxy.ts';

export interface Subject {
  /** A new proxy to the server, for one test. */
  proxy(this: void): Promise<FaultyProxy>;
  /** Stores a text through the proxy at a port, in a new place, and returns the function that reads it. */
  store(this: void, port: number, text: string): Promise<() => Promise<string>>;
}

export const textOf = (length: number) => randomBytes(length / 2).toString('hex');

/** Gives up after the fewest tries, for the length of a test. */
export function beImpatient() {
  vi.spyOn(PATIENCE, 'outageMs', 'get').mockReturnValue(0);
  vi.spyOn(PATIENCE, 'pauseMs', 'get').mockReturnValue(1);
}

/** Matches each HTTP request the first time that it is sent. */
export function firstTries() {
  const seen = new Set<string>();
  return (chunk: Buffer) => {
    const head = chunk.toString('latin1', 0, 2000);
    const line = /^[A-Z]+ \/\S*/.exec(head)?.[0].replace(/upload_id=[^&]*/, '');
    const key = `${line} ${/^content-range: bytes \d+/im.exec(head)?.[0]}`;
    return line !== undefined && !seen.has(key) && Boolean(seen.add(key));
  };
}

/** The rule that every server's client is held to. `more` adds tests that use the same proxy. */
export function patienceSuite(
  subject: Subject,
  more?: (current: () => FaultyProxy, expectFault: (fault: Fault) => void) => void,
) {
  let proxy: FaultyProxy;
  const store = (text: string) => subject.store(proxy.port, text);
  const setSilence = (ms: () => number) => {
    for (const name of ['silenceMs', 'slowSilenceMs'] as const) vi.spyOn(PATIENCE, name, 'get').mockImplementation(ms);
  };

  /** Only a stall may need a timeout. That grows until the next strike, so that a busy machine's server can answer. */
  function expectFault(fault: Fault) {
    let [strikes, since] = [-1, 0];
    if (fault === 'stall')
      setSilence(() => {
        if (strikes !== proxy.strikes) [strikes, since] = [proxy.strikes, performance.now()];
        return Math.round(100 + (performance.now() - since) / 4);
      });
  }

  beforeEach(async () => {
    proxy = await subject.proxy();
    setSilence(() => 600_000);
    vi.spyOn(PATIENCE, 'outageMs', 'get').mockReturnValue(100_000);
    vi.spyOn(PATIENCE, 'pauseMs', 'get').mockReturnValue(1);
  });
  afterEach(() => {
    proxy.close();
    vi.restoreAllMocks();
  });

  it.each(FAULTS)('recovers from a %s in the first reply to every request', async (fault) => {
    const text = textOf(100);
    expectFault(fault);
    void proxy.spoil(fault, { request: firstTries(), afterBytes: 10, times: Infinity });
    expect(await (await store(text))()).toBe(text);
    expect(proxy.strikes).toBeGreaterThan(1);
    await expect.poll(() => proxy.stalled).toBe(0);
  });

  it.each(FAULTS)('recovers from a %s in mid-upload and in mid-download', async (fault) => {
    const text = textOf(300_000);
    expectFault(fault);
    void proxy.spoil(fault, { side: 'request', afterBytes: 100_000 });
    const read = await store(text);
    void proxy.spoil(fault, { afterBytes: 100_000 });
    expect((await read()) === text).toBe(true);
    expect(proxy.strikes).toBe(2);
    await expect.poll(() => proxy.stalled).toBe(0);
  });

  it('waits for a server that refuses for a while', async () => {
    void proxy.refuse(3);
    const read = await store('text');
    void proxy.refuse(3);
    expect(await read()).toBe('text');
    expect(proxy.strikes).toBe(6);
  });

  it('gives up on a server that stays silent, says so, and leaves the task to be retried', async () => {
    const read = await store('text');
    beImpatient();
    setSilence(() => 50);
    void proxy.spoil('stall', { times: Infinity });
    const error = await read().catch((thrown) => thrown);
    expect(error.message).toContain('(no answer in 0.05 s)');
    expect(error).not.toBeInstanceOf(FatalError);
  });

  more?.(() => proxy, expectFault);
}
