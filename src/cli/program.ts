import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { isDreyError, messageOf } from '../core/errors.ts';
import { addDev } from './commands/dev.ts';
import { addDoctor } from './commands/doctor.ts';
import { addEncrypt } from './commands/encrypt.ts';
import { addInit } from './commands/init.ts';
import { addDiscard, addList, addRetry, addStart, addStatus, addStop } from './commands/algorithms.ts';
import { addInspect, addOutputs } from './commands/inspect.ts';
import { addLoad } from './commands/load.ts';
import { addMember } from './commands/member.ts';
import { addRun } from './commands/run.ts';
import { addSql } from './commands/sql.ts';
import { addWorker } from './commands/worker.ts';
import { EXIT, exitCodeOfError } from './exit-code.ts';
import { reserveStdout, printNote, printResult } from './output.ts';
import { Interruption } from './signals.ts';

const COMMANDS = [
  addInit,
  addRun,
  addSql,
  addDev,
  addMember,
  addWorker,
  addStart,
  addStatus,
  addInspect,
  addOutputs,
  addList,
  addStop,
  addRetry,
  addDiscard,
  addDoctor,
  addLoad,
  addEncrypt,
];

/** Runs one call of the command, and returns its exit code. A command's action sets `process.exitCode`, or throws. */
export async function runProgram(argv: string[]): Promise<number> {
  reserveStdout();
  process.setSourceMapsEnabled(true);
  try {
    await createProgram().parseAsync(argv);
    return Number(process.exitCode ?? EXIT.ok);
  } catch (error) {
    // Commander has printed its own message.
    if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.ok : EXIT.wrongCall;
    if (error instanceof Interruption) return error.exitCode;
    // Any error but Drey's own is a bug, and its stack is what a report needs.
    printNote(error instanceof Error && !isDreyError(error) ? (error.stack ?? error.message) : messageOf(error));
    return exitCodeOfError(error);
  }
}

function createProgram(): Command {
  const { version, description } = createRequire(import.meta.url)('../../package.json') as {
    version: string;
    description: string;
  };
  const program = new Command('drey')
    .description(description)
    .version(version)
    .exitOverride()
    .configureOutput({
      writeOut: (text) => printResult(text.trimEnd()),
      writeErr: (text) => printNote(text.trimEnd()),
      getOutHasColors: () => false,
      getErrHasColors: () => false,
    });
  for (const add of COMMANDS) add(program);
  for (const command of program.commands) command.option('--config <FILE>', 'in place of drey.yaml (or DREY_CONFIG)');
  return program;
}
