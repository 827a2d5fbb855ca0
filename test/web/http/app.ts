import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { defineTask, FatalError } from 'drey';
import { z } from 'zod';

export const echo = defineTask({ name: 'echo', process: (input: unknown) => input });

export const repeat = defineTask({
  name: 'repeat',
  input: z.object({ text: z.string(), times: z.int() }),
  process: ({ text, times }) => text.repeat(times),
});

export const emit = defineTask({
  name: 'emit',
  process(values: unknown[], ctx) {
    for (const value of values) ctx.emit(value);
    ctx.addNewTask(hang(null));
  },
});

export const hang = defineTask({
  name: 'hang',
  process: (_: null, ctx) => sleep(600_000, null, { signal: ctx.signal }),
});

export const needFile = defineTask({
  name: 'need-file',
  process(path: string) {
    if (!existsSync(path)) throw new FatalError('The file is missing');
    return 'found';
  },
});
