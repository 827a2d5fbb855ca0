import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { defineTask, FatalError } from 'drey';
import { z } from 'zod';

export { hang } from '../http/app.ts';

const input = z.object({ folder: z.string(), text: z.string() });

export const gather = defineTask({ name: 'gather', input, process: (job, ctx) => ctx.join([check(job)], first) });

export const check = defineTask({
  name: 'check',
  async process({ folder, text }: z.output<typeof input>, { signal, log }) {
    log(`Checking ${text}`);
    while (!existsSync(join(folder, 'go'))) await sleep(20, null, { signal });
    if (!existsSync(join(folder, 'mended'))) throw new FatalError(`Refused ${text}`);
    return text;
  },
});

export const shaky = defineTask({
  name: 'shaky',
  process(text: string) {
    throw new FatalError(`Cannot read ${text}`);
  },
  fallback: (text, _error, ctx) => ctx.emit({ skipped: text }),
});

export const first = defineTask({ name: 'first', process: (texts: string[]) => texts[0] });
