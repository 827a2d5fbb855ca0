import type { Command } from 'commander';
import { DreyError } from '../../core/errors.ts';
import { encodeState } from '../../tasks/values/state-json.ts';
import { type ConnectionOptions, withCluster } from '../connection.ts';
import { describeState } from '../describe.ts';
import { type JsonOption, jsonOption, takeTarget } from '../options.ts';
import { printNote, printResult } from '../output.ts';

export function addStop(program: Command): void {
  const command = program
    .command('stop')
    .description('terminate an algorithm, and wait until its data is gone')
    .argument('[ID]', "the algorithm's id")
    .option('--all', 'terminate all that are running');
  takeTarget(command).addOption(jsonOption('print the state as JSON; with --all, an array of them')).action(stop);
}

function stop(id: string | undefined, options: ConnectionOptions & JsonOption & { all?: boolean }): Promise<void> {
  if ((id === undefined) === !options.all) {
    throw new DreyError('INVALID_ARGUMENT', 'Name what to stop: an ID or --all, but not both.');
  }
  return withCluster(options, async (service) => {
    if (id !== undefined) {
      const state = await service.terminate(id);
      if (state.status !== 'TERMINATED') printNote('This algorithm had ended already, and is left as it is.');
      return printResult(options.json ? encodeState(state) : describeState(state));
    }
    const states = await service.terminateAll();
    if (options.json) printResult(`[${states.map((state) => encodeState(state)).join(',')}]`);
    else if (states.length === 0) printNote('No algorithm is running.');
    else printResult(states.map(describeState).join('\n'));
  });
}
