import type { AlgorithmState, ErrorTask } from '../core/protocol/state.ts';
import { encodeValue } from '../tasks/values/codec.ts';
import { encodeState } from '../tasks/values/state-json.ts';
import { exitCodeOfState } from './exit-code.ts';
import type { JsonOption } from './options.ts';
import { inline, printNote, printResult } from './output.ts';

/** Prints a summary, on stderr by default, and the result or the state on stdout. Sets the exit code to match. */
export function report(
  state: AlgorithmState,
  { json }: JsonOption,
  printSummary: (text: string) => void = printNote,
): void {
  (json ? printNote : printSummary)(describeState(state));
  if (json) printResult(encodeState(state));
  else if (state.status === 'COMPLETED') printResult(encodeValue(state.result));
  process.exitCode = exitCodeOfState(state);
}

/** As in "1,200/4,000". */
export function describeTasks({ tasksCompleted, tasksAdded }: AlgorithmState): string {
  return `${describeCount(tasksCompleted)}/${describeCount(tasksAdded)}`;
}

export function describeTime({ timeOfProcessingMs }: AlgorithmState): string {
  return `${(timeOfProcessingMs / 1000).toFixed(1)} s`;
}

export function describeProgress(state: AlgorithmState): string {
  return `${describeTasks(state)} tasks, ${describeCount(state.tasksRunning)} running, ${describeTime(state)}`;
}

/** One line, and then what failed or holds it up, if anything. */
export function describeState(state: AlgorithmState): string {
  const figures =
    state.status === 'STARTED' ? describeProgress(state) : `${describeTasks(state)} tasks in ${describeTime(state)}`;
  const summary = `${state.status} ${inline(state.task)} (${inline(state.id)}): ${figures}`;
  const warnings = state.warning === undefined ? [] : [inline(state.warning)];
  return [summary, ...warnings, ...state.errorTasks.map(describeErrorTask)].join('\n');
}

function describeErrorTask({ id, name, status, attempts, message, stack }: ErrorTask): string {
  const end = status === 'TIMEOUT' ? 'timed out' : 'failed';
  const when = attempts > 0 ? ` on attempt ${attempts}` : '';
  // A stack usually opens with the message.
  const cause = stack.includes(message) && stack !== '' ? stack : `${message}\n${stack}`.trimEnd();
  return `Task "${inline(name)}" (${inline(id)}) ${end}${when}: ${cause}`;
}

function describeCount(count: number): string {
  return count.toLocaleString('en-US');
}
