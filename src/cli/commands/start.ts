import type { Command } from 'commander';
import { encodeState } from '../../tasks/values/state-json.ts';
import { type ConnectionOptions, withCluster } from '../connection.ts';
import { type JsonOption, jsonOption, takeTarget } from '../options.ts';
import { printNote, printResult } from '../output.ts';
import { readStartRequest, type StartOptions, takeStartRequest } from '../start-request.ts';

export function addStart(program: Command): void {
  const command = program
    .command('start')
    .description('start an algorithm on a cluster or a deployment, and print its id');
  takeTarget(takeStartRequest(command)).addOption(jsonOption()).action(start);
}

async function start(task: string, options: ConnectionOptions & StartOptions & JsonOption): Promise<void> {
  const request = await readStartRequest(task, options);
  await withCluster(options, async (service) => {
    const { state, created } = await service.start(request);
    if (!created) printNote(`This algorithm was started before. Its status is ${state.status}.`);
    printResult(options.json ? encodeState(state) : state.id);
  });
}
