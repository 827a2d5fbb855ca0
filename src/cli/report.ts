import type { AlgorithmState, ErrorTask } from '../core/protocol/state.ts';
import type { FailedInput, Service } from '../engine/service/service.ts';
import { encodeValue } from '../tasks/values/codec.ts';
import { encodeState } from '../tasks/values/state-json.ts';
import { exitCodeOfState } from './exit-code.ts';
import type { JsonOption } from './options.ts';
import { inline, printNote, printResult } from './output.ts';

const INPUT_LENGTH_MAX = 1000;

/** Prints a summary, on stderr by default, and the result or the state on stdout. Sets the exit code to match. */
export async function report(
  service: Service,
  state: AlgorithmState,
  { json }: JsonOption,
  printSummary: (text: string) => void = printNote,
): Promise<void> {
  // The state is worth printing even if the details cannot be had.
  const details = state.errorTasks.length > 0 ? await service.details(state.id).catch(() => undefined) : undefined;
  (json ? printNote : printSummary)(describeState(state, details?.failedInputs));
  if (json) printResult(encodeState(state));
  else if (state.status === 'COMPLETED') printResult(encodeValue(state.result));
  process.exitCode = exitCodeOfState(state);
}

/** As in "1,200/4,000". */
export function describeTasks({ tasksCompleted, tasksAdded }: AlgorithmState): string {
  return `${describeCount(tasksCompleted)}/${describeCount(tasksAdded)}`;
}

export function describeTime({ timeOfProcessingMs }: AlgorithmState): string {
  return describeSeconds(timeOfProcessingMs);
}

export function describeSeconds(ms: number): string {
  return `${(ms / 1000).toFixed(1)} s`;
}

export function describeProgress(state: AlgorithmState): string {
  return `${describeTasks(state)} tasks, ${describeCount(state.tasksRunning)} running, ${describeTime(state)}`;
}

/** One line, and then what failed or holds it up, if anything. */
export function describeState(state: AlgorithmState, failedInputs: FailedInput[] = []): string {
  const figures =
    state.status === 'STARTED' ? describeProgress(state) : `${describeTasks(state)} tasks in ${describeTime(state)}`;
  const recovered = state.tasksRecovered > 0 ? `, ${describeCount(state.tasksRecovered)} recovered` : '';
  const summary = `${state.status} ${inline(state.task)} (${inline(state.id)}): ${figures}${recovered}`;
  const warnings = state.warning === undefined ? [] : [inline(state.warning)];
  const failures = state.errorTasks.flatMap((error) => [
    describeErrorTask(error),
    ...failedInputs.filter(({ id }) => id === error.id).flatMap(describeFailedInput),
  ]);
  return [summary, ...warnings, ...failures].join('\n');
}

function describeFailedInput({ input, log }: FailedInput): string[] {
  return [`  Input: ${clip(input, INPUT_LENGTH_MAX)}`, ...log.map((line) => `  Log: ${inline(line)}`)];
}

/** A user's text on one line, cut to a length. */
export function clip(text: string, lengthMax: number): string {
  return inline(text.length > lengthMax ? `${text.slice(0, lengthMax)}…` : text);
}

function describeErrorTask({ id, name, status, attempts, message, stack }: ErrorTask): string {
  const end = status === 'TIMEOUT' ? 'timed out' : 'failed';
  const when = attempts > 0 ? ` on attempt ${attempts}` : '';
  // A stack usually opens with the message.
  const cause = stack.includes(message) && stack !== '' ? stack : `${message}\n${stack}`.trimEnd();
  return `Task "${inline(name)}" (${inline(id)}) ${end}${when}: ${cause}`;
}

export function describeCount(count: number): string {
  return count.toLocaleString('en-US');
}
