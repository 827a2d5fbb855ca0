import type { Command } from 'commander';
import type { AlgorithmState } from '../../core/protocol/state.ts';
import type { Service } from '../../engine/service/service.ts';
import { encodeState } from '../../tasks/values/state-json.ts';
import { type ConnectionOptions, withCluster } from '../connection.ts';
import { describeTasks, describeTime } from '../describe.ts';
import { type JsonOption, jsonOption, takeTarget } from '../options.ts';
import { inline, printNote, printResult } from '../output.ts';
import { table } from '../table.ts';

const COLUMNS: Record<string, (state: AlgorithmState) => string> = {
  ID: ({ id }) => inline(id),
  TASK: ({ task }) => inline(task),
  STATUS: ({ status }) => status,
  PRIORITY: ({ priority }) => String(priority),
  TASKS: describeTasks,
  TIME: describeTime,
};

export function addList(program: Command): void {
  const command = program.command('list').description("list a cluster's algorithms, newest first");
  takeTarget(command).addOption(jsonOption('print one line of JSON: an array of all their states')).action(list);
}

function list(options: ConnectionOptions & JsonOption): Promise<void> {
  return withCluster(options, async (service) => {
    const states = await readAll(service);
    if (options.json) printResult(`[${states.map((state) => encodeState(state)).join(',')}]`);
    else if (states.length === 0) printNote('There are no algorithms.');
    else printResult(table(COLUMNS, states));
  });
}

async function readAll(service: Service): Promise<AlgorithmState[]> {
  const states: AlgorithmState[] = [];
  let cursor: string | undefined;
  do {
    const page = await service.list({ cursor });
    states.push(...page.algorithms);
    cursor = page.next ?? undefined;
  } while (cursor !== undefined);
  return states;
}
