import { expect, it } from 'vitest';
import type { PhotosApp } from './photos-app.ts';
import { algorithmsOf, endOf, run, start } from './runs.ts';

const DELAY_MS = 130_000;
const ENDINGS = ['COMPLETED', 'FAILED', 'TERMINATED'];

/** `meanwhile` declares the tests that run while a task waits for its delay. */
export function failureAndTime(app: PhotosApp, meanwhile: () => void) {
  let dueAt: number;
  const post = async (body: object) => expect((await app.call('POST', '/algorithms', { body })).status).toBe(202);

  it('leaves no poller running for a task that is due in minutes', async () => {
    dueAt = Date.now() + DELAY_MS;
    await post({ task: 'now', id: 'delayed', delayMs: DELAY_MS });
    // Only a poller that found the lease free, and then no reason to stay, says this.
    await expect.poll(() => app.invoke('poller'), { interval: 500 }).toEqual({ outcome: 'idle' });
    await expect.poll(() => app.invoke('terminator')).toEqual({ woken: [] });
    expect((await app.call('GET', '/algorithms/delayed')).body).toMatchObject({ status: 'STARTED', tasksCompleted: 0 });
  });

  it('starts onEnd for a completed, a failed and a stopped algorithm', async () => {
    for (const how of ENDINGS) await post({ task: 'ends', input: how, id: how, onEnd: 'ended' });
    await app.call('DELETE', '/algorithms/TERMINATED');
    await expect.poll(() => algorithmsOf(app.call, 'ended'), { interval: 500 }).toHaveLength(3);
  });

  it('recovers a spinning task with its fallback', async () => {
    expect(await run(app.call, 'spins')).toMatchObject({ status: 'COMPLETED', result: 'TIMEOUT', tasksRecovered: 1 });
  });

  it("gives a committed attempt's outputs over HTTP", async () => {
    const id = await start(app.call, 'emits', [1, 2, 3]);
    const outputs: unknown[] = [];
    for (let cursor: string | null = ''; cursor !== null;) {
      const { body } = await app.call('GET', `/algorithms/${id}/outputs?wait=10&cursor=${encodeURIComponent(cursor)}`);
      outputs.push(...body.outputs);
      cursor = body.next;
    }
    expect(outputs).toEqual([1, 2, 3]);
  });

  meanwhile();

  it('has started the delayed task, and not early', async () => {
    const { status, result } = await endOf(app.call, 'delayed');
    expect(status).toBe('COMPLETED');
    expect(result).toBeGreaterThanOrEqual(dueAt);
    expect(result).toBeLessThan(dueAt + 75_000);
  }, 240_000);

  it('has run each onEnd once, through all the sweeps since', async () => {
    const states = await Promise.all((await algorithmsOf(app.call, 'ended')).map(({ id }) => endOf(app.call, id)));
    expect(states.map(({ result }) => `${result.id} ${result.status}`).sort()).toEqual(
      ENDINGS.map((how) => `${how} ${how}`),
    );
  });
}
