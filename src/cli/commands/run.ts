import type { Command } from 'commander';
import type { AlgorithmState } from '../../core/protocol/state.ts';
import type { Service } from '../../engine/service/service.ts';
import { followOutputs } from '../../hosts/library/algorithm.ts';
import { type ConnectionOptions, printableMembers, readConfig, withService } from '../connection.ts';
import { APP_HELP, type JsonOption, jsonOption, withPoolOptions } from '../options.ts';
import { printNote, printResults } from '../output.ts';
import { follow } from '../progress.ts';
import { report } from '../report.ts';
import { listenForStop, unlessStopped } from '../signals.ts';
import { readStartRequest, type StartOptions, withStartOptions } from '../start-request.ts';

type RunOptions = ConnectionOptions & StartOptions & JsonOption & { outputs?: boolean };

export function addRun(program: Command): void {
  const command = program
    .command('run')
    .description('run one algorithm to its end; embedded unless a cluster is named')
    .argument('<APP>', APP_HELP);
  withPoolOptions(withStartOptions(command))
    .option('--outputs', 'print its outputs as JSON Lines, before the result')
    .addOption(jsonOption())
    .action(run);
}

async function run(app: string, task: string, options: RunOptions): Promise<void> {
  const request = await readStartRequest(task, options);
  const config = await readConfig(options);
  const stop = listenForStop();
  const solve = async (service: Service): Promise<void> => {
    const { state } = await service.start(request);
    try {
      const outputs = options.outputs ? unlessStopped(printResults(followOutputs(service, state.id)), stop) : undefined;
      const [last] = await Promise.all([follow(service, state, stop), outputs]);
      await report(service, last, options);
    } catch (error) {
      if (error !== stop.reason) throw error;
      if (config.hazelcast) leave(state, app, options);
      else await report(service, await service.terminate(state.id), options);
      throw error;
    }
  };
  await withService({ ...options, app }, config, solve, stop);
}

function leave({ id }: AlgorithmState, app: string, options: RunOptions): void {
  const flags = Object.entries({ hazelcast: printableMembers(options), config: options.config })
    .map(([name, value]) => (value === undefined ? '' : ` --${name} ${quoted(value)}`))
    .join('');
  printNote(
    `The algorithm stays on the cluster, and goes on while it has a worker.\n` +
      `  Follow it:     drey status ${quoted(id)} --wait${flags}\n` +
      `  Add a worker:  drey worker ${quoted(app)}${flags}`,
  );
}

/** Quotes an argument for a shell, since people paste these lines. */
function quoted(word: string): string {
  return /^[\w./:,@-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}
