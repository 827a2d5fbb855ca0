import type { AlgorithmState } from '../../core/protocol/state.ts';
import { encodeUnbounded } from './codec.ts';

/** A state as one line of JSON, with its result in the tagged form. */
export function encodeState({ result, ...rest }: AlgorithmState): string {
  // The result is encoded alone, so that the state round it does not count against its nesting.
  return `${JSON.stringify(rest).slice(0, -1)},"result":${encodeUnbounded(result)}}`;
}
