import type { Command } from 'commander';
import { DreyError } from '../../core/errors.ts';
import type { AlgorithmState } from '../../core/protocol/state.ts';
import type { Service } from '../../engine/service/service.ts';
import { encodeState } from '../../tasks/values/state-json.ts';
import { withCluster, type ConnectionOptions } from '../connection.ts';
import { describeState, describeTasks, describeTime, report } from '../report.ts';
import { jsonOption, withTargetOptions, type JsonOption } from '../options.ts';
import { inline, printNote, printResult, table } from '../output.ts';
import { follow } from '../progress.ts';
import { listenForStop } from '../signals.ts';
import { readStartRequest, type StartOptions, withStartOptions } from '../start-request.ts';

export function addStart(program: Command): void {
  const command = program
    .command('start')
    .description('start an algorithm on a cluster or a deployment, and print its id');
  withTargetOptions(withStartOptions(command)).addOption(jsonOption()).action(start);
}

async function start(task: string, options: ConnectionOptions & StartOptions & JsonOption): Promise<void> {
  const request = await readStartRequest(task, options);
  await withCluster(options, async (service) => {
    const { state, created } = await service.start(request);
    if (!created) printNote(`This algorithm was started before. Its status is ${state.status}.`);
    printResult(options.json ? encodeState(state) : state.id);
  });
}

export function addStatus(program: Command): void {
  const command = program
    .command('status')
    .description('print how an algorithm stands, and then its result if it has one');
  withTargetOptions(withWaitOptions(command)).action(status);
}

function status(id: string, options: ConnectionOptions & WaitOptions): Promise<void> {
  return withCluster(options, async (service) => reportOrFollow(service, await service.state(id), options));
}

export function addRetry(program: Command): void {
  const command = program.command('retry').description('resume a failed algorithm, keeping the tasks that completed');
  withTargetOptions(withWaitOptions(command)).action(retry);
}

function retry(id: string, options: ConnectionOptions & WaitOptions): Promise<void> {
  return withCluster(options, async (service) => reportOrFollow(service, await service.retry(id), options));
}

export function addDiscard(program: Command): void {
  const command = program
    .command('discard')
    .description("free an ended algorithm's outputs, large result and data for a retry")
    .argument('<ID>', "the algorithm's id");
  withTargetOptions(command).addOption(jsonOption()).action(discard);
}

function discard(id: string, options: ConnectionOptions & JsonOption): Promise<void> {
  return withCluster(options, async (service) => {
    const state = await service.discard(id);
    printNote('Its outputs, its data for a retry and any result of over 4 KiB are freed.');
    printResult(options.json ? encodeState(state) : describeState(state));
  });
}

export interface WaitOptions extends JsonOption {
  wait?: boolean;
}

/** Adds the argument and options of a command that reports on one algorithm. */
function withWaitOptions(command: Command): Command {
  return command
    .argument('<ID>', "the algorithm's id")
    .option('--wait', 'follow it to its end, and print only its result, as run does')
    .addOption(jsonOption());
}

async function reportOrFollow(service: Service, state: AlgorithmState, options: WaitOptions): Promise<void> {
  if (options.wait) await report(service, await follow(service, state, listenForStop()), options);
  else await report(service, state, options, printResult);
}

export function addStop(program: Command): void {
  const command = program
    .command('stop')
    .description('terminate an algorithm, and wait until its data is gone')
    .argument('[ID]', "the algorithm's id")
    .option('--all', 'terminate all that are running');
  withTargetOptions(command)
    .addOption(jsonOption('print the state as JSON; with --all, an array of them'))
    .action(stop);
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
    else printResult(states.map((state) => describeState(state)).join('\n'));
  });
}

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
  withTargetOptions(command).addOption(jsonOption('print one line of JSON: an array of all their states')).action(list);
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
