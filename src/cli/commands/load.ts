import type { Command } from 'commander';
import type { RunnerReport } from '../load/meter.ts';
import { type ConnectionOptions, readConfig, requireCluster } from '../connection.ts';
import { EXIT } from '../exit-code.ts';
import { hazelcastOption, type JsonOption, jsonOption, wholeNumber } from '../options.ts';
import { inline, printResult, table } from '../output.ts';
import { listenForStop } from '../signals.ts';

const COLUMNS: Record<string, (report: RunnerReport) => string> = {
  RUNNER: ({ runner }) => runner,
  ENTRIES: ({ entries }) => String(entries),
  'ENTRIES/S': ({ entriesPerSecond }) => entriesPerSecond.toFixed(0),
  'P50 MS': ({ latencyMs }) => latencyMs.p50.toFixed(1),
  'P95 MS': ({ latencyMs }) => latencyMs.p95.toFixed(1),
  'P99 MS': ({ latencyMs }) => latencyMs.p99.toFixed(1),
  'MAX MS': ({ latencyMs }) => latencyMs.max.toFixed(1),
  ERRORS: ({ errors }) => String(errors),
};

export function addLoad(program: Command): void {
  program
    .command('load')
    .description('put load on a cluster, check what comes back, and remove what was made')
    .argument('[FILE]', 'a YAML file that overrides the default load')
    .addOption(hazelcastOption())
    .option('--port <N>', 'serve /liveness and /readiness on loopback; 0 picks a port', wholeNumber(0, 65_535))
    .addOption(jsonOption('print the report as one line of JSON'))
    .action(load);
}

async function load(
  file: string | undefined,
  options: ConnectionOptions & JsonOption & { port?: number },
): Promise<void> {
  const [{ readPlan }, { runLoad }] = await Promise.all([import('../load/plan.ts'), import('../load/load.ts')]);
  const plan = await readPlan(file);
  const config = await readConfig(options);
  requireCluster(config);
  const stop = listenForStop();
  const report = await runLoad({ ...plan, port: options.port ?? plan.port }, config, stop);
  const faults = [...report.runners.flatMap((runner) => runner.faults), ...report.leftBehind].map(inline);
  printResult(options.json ? JSON.stringify(report) : [table(COLUMNS, report.runners), ...faults].join('\n'));
  stop.throwIfAborted();
  process.exitCode = report.ok ? EXIT.ok : EXIT.failed;
}
