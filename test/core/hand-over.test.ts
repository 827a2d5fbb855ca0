import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { CHECKPOINT } from '../../src/core/protocol/codec.ts';
import { Scheduler } from '../../src/core/scheduler/scheduler.ts';

const fixture = readFileSync(new URL('../fixtures/formats/format-1.json', import.meta.url), 'utf8');
const checkpoint = CHECKPOINT.read(JSON.parse(/"\{\\"drey\\":1,\\"position.*\}"/.exec(fixture)![0]));

it('adds up the silence of an invocation over pollers that each hear only a part of it', () => {
  let flights = checkpoint.inFlight.slice(0, 2);
  const [dead, alive] = flights.map(({ invocation }: { invocation: string }) => invocation);
  const reports = [0, 1, 2].map(() => {
    const scheduler = new Scheduler({ mode: 'priority', pace: { sliceMs: 500, batchMsMin: 50 } } as never);
    scheduler.addRun(checkpoint.ledger.runs[0], 0, flights, 30_000);
    scheduler.silence.heard(alive, 10_000);
    scheduler.silence.listened(10_000);
    flights = Array.from(scheduler.inFlight.values(), (flight) => flight.snapshot());
    return scheduler.tick(10_000);
  });
  expect(reports).toMatchObject([[], [], [{ type: 'report', ended: { invocation: dead } }]]);
});
