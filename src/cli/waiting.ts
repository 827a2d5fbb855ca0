import type { Command } from 'commander';
import type { AlgorithmState } from '../core/protocol/state.ts';
import type { Service } from '../engine/service/service.ts';
import { type JsonOption, jsonOption } from './options.ts';
import { printResult } from './output.ts';
import { follow } from './progress.ts';
import { report } from './report.ts';
import { listenForStop } from './signals.ts';

export interface WaitOptions extends JsonOption {
  wait?: boolean;
}

/** Adds the argument and options of a command that reports on one algorithm. */
export function takeWait(command: Command): Command {
  return command
    .argument('<ID>', "the algorithm's id")
    .option('--wait', 'follow it to its end, and print only its result, as run does')
    .addOption(jsonOption());
}

export async function reportOrFollow(service: Service, state: AlgorithmState, options: WaitOptions): Promise<void> {
  if (options.wait) report(await follow(service, state, listenForStop()), options);
  else report(state, options, printResult);
}
