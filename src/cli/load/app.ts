// The app that the task runner gives to the engine.
import { defineTask } from '../../tasks/define-task.ts';
import { digestOf, payloadOf } from './payload.ts';

export const leaf = defineTask({ name: 'load-leaf', process: (payload: string): string => digestOf(payload) });

export const gather = defineTask({
  name: 'load-gather',
  process: (digests: string[]): string => digestOf(digests.join()),
});

export const root = defineTask({
  name: 'load',
  process: ({ label, entries, entryBytes }: { label: string; entries: number; entryBytes: number }, ctx) =>
    ctx.join(
      Array.from({ length: entries }, (_, index) => leaf(payloadOf(`${label}.${index}`, entryBytes))),
      gather,
    ),
});
