import { z } from 'zod';
import { flag, section } from '../../platform/config/client-schema.ts';
import { readReplacedFile } from '../../platform/config/config-file.ts';
import { schema as settings, whole } from '../../platform/config/schema.ts';
import { checkAgainst } from '../../platform/config/values.ts';
import { DreyError } from '../../core/errors.ts';
import { READ_ITEMS_MAX } from '../../grid/rules.ts';

const RUNNERS = ['map', 'queue', 'topic', 'task'] as const;
const HELD_BYTES_MAX = 2 ** 30;

const pause = section({ durationMs: whole(0, 86_400_000), random: flag });
const positive = z.number('a number above 0').positive();
const runner = section({
  enabled: flag,
  structures: whole(1, 1000),
  entries: whole(1, 10_000_000),
  entryBytes: whole(16, 1_048_576),
  batchSize: whole(1, READ_ITEMS_MAX),
  runs: whole(1),
  prefix: z.string('up to 50 letters, digits, dots, dashes or underscores').regex(/^[\w.-]{0,50}$/),
  appendIndex: flag,
  appendClientId: flag,
  sleeps: section({ initial: pause, betweenBatches: pause, betweenRuns: pause }),
  thresholds: section({ entriesPerSecondMin: positive, p99MsMax: positive }),
});
const schema = section({
  map: runner,
  queue: runner,
  topic: runner,
  // The task runner has fewer options: it needs a topic of its own, and the poller decides the size of its batches.
  task: runner
    .omit({ appendIndex: true, appendClientId: true, batchSize: true })
    .extend({ sleeps: section({ initial: pause, betweenRuns: pause }).optional() }),
  port: whole(0, 65_535),
  replacers: settings.shape.replacers.unwrap(),
});

export type Pause = z.infer<typeof pause>;
export type RunnerPlan = Required<z.infer<typeof runner>> & { runner: (typeof RUNNERS)[number] };

export interface Plan {
  /** The runners that are enabled. */
  runners: RunnerPlan[];
  port: number | undefined;
}

const DEFAULTS = {
  enabled: true,
  structures: 2,
  entries: 500,
  entryBytes: 256,
  batchSize: 50,
  runs: 3,
  prefix: 'drey-load-',
  appendIndex: true,
  appendClientId: true,
  sleeps: {},
  thresholds: {},
};

export async function readPlan(file: string | undefined, env: NodeJS.ProcessEnv = process.env): Promise<Plan> {
  const given =
    file === undefined ? {} : checkAgainst(schema, (await readReplacedFile(file, env, {}, schema)).values, file);
  const runners = RUNNERS.map((name) => ({ ...DEFAULTS, ...given[name], runner: name })).filter((plan) => plan.enabled);
  if (runners.length === 0) throw new DreyError('INVALID_CONFIG', `${file}: no runner is enabled. Enable one.`);
  for (const { runner: name, structures, entries, entryBytes } of runners) {
    if (structures * entries * entryBytes <= HELD_BYTES_MAX) continue;
    throw new DreyError(
      'INVALID_CONFIG',
      `${file}: ${name} would hold over 1 GiB at once. Lower structures, entries or entryBytes, and raise runs.`,
    );
  }
  return { runners, port: given.port };
}

/** One for each structure. Without the index they are all the same name. */
export function namesOf(plan: RunnerPlan, clientId: string): string[] {
  const { runner: kind, prefix, structures, appendIndex, appendClientId } = plan;
  return Array.from(
    { length: structures },
    (_, index) => `${prefix}${kind}${appendIndex ? `-${index}` : ''}${appendClientId ? `-${clientId}` : ''}`,
  );
}
