import type { Command } from 'commander';
import { DreyError, messageOf } from '../core/errors.ts';
import { readText, readTextFile } from '../platform/text-file.ts';
import type { StartRequest } from '../engine/service/service.ts';
import { decodeValue, VALUE_BYTES_MAX } from '../tasks/values/codec.ts';
import { wholeNumber } from './options.ts';
import { inline } from './output.ts';

export interface StartOptions {
  input?: string;
  id?: string;
  priority?: number;
  delayMs?: number;
  onEnd?: string;
}

// UTF-16 and indentation make a file larger than its value, whose own limit applies later.
const INPUT_FILE = { bytesMax: 4 * VALUE_BYTES_MAX, code: 'INVALID_INPUT' } as const;

/** Adds the argument and options that describe a new algorithm. */
export function withStartOptions(command: Command): Command {
  return command
    .argument('<TASK>', 'the name of the initial task')
    .option('--input <JSON|@FILE>', "the task's input; @- reads it from stdin")
    .option('--id <ID>', "the algorithm's id (default: a new ULID)")
    .option('--priority <N>', '1 goes before 2', wholeNumber(1))
    .option('--delay-ms <N>', 'hold the initial task back for this long', wholeNumber(0))
    .option('--on-end <TASK>', 'start this task, on the final state, when the algorithm ends');
}

export async function readStartRequest(task: string, options: StartOptions): Promise<StartRequest> {
  const { input, id, priority, delayMs, onEnd } = options;
  return { task, input: input === undefined ? undefined : await readInput(input), id, priority, delayMs, onEnd };
}

async function readInput(option: string): Promise<unknown> {
  if (option === '@-') return parse(await readText(process.stdin, 'stdin', INPUT_FILE), 'The input on stdin');
  if (option.startsWith('@')) return parse(await readTextFile(option.slice(1), INPUT_FILE), option.slice(1));
  return parse(option, '--input', ` Quote it for your shell, as in --input '{"n":12}', or name a file as @FILE.`);
}

function parse(text: string, source: string, advice = ''): unknown {
  try {
    JSON.parse(text);
  } catch (error) {
    const cause = text.trim() === '' ? 'it is empty' : inline(withLine(messageOf(error), text));
    throw new DreyError('INVALID_INPUT', `${source} is not JSON: ${cause}.${advice}`);
  }
  return decodeValue(text);
}

/** Node 20 gives only an offset, which is of no use in an editor. */
function withLine(message: string, text: string): string {
  return message.replace(/(?: in JSON)? at position (\d+).*$/, (_match: string, offset: string): string => {
    const lines = text.slice(0, Number(offset)).split('\n');
    return ` at line ${lines.length}, column ${(lines.at(-1) ?? '').length + 1}`;
  });
}
