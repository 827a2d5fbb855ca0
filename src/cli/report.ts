import type { AlgorithmState } from '../core/protocol/state.ts';
import { encodeValue } from '../tasks/values/codec.ts';
import { encodeState } from '../tasks/values/state-json.ts';
import { describeState } from './describe.ts';
import { exitCodeOfState } from './exit-code.ts';
import type { JsonOption } from './options.ts';
import { printNote, printResult } from './output.ts';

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
