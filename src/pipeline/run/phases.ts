import { DreyError } from '../../core/errors.ts';
import { gather } from '../plan/exchanges.ts';
import { exchangesOf, isEndless, type Exchange } from '../plan/flow.ts';
import type { Sink } from '../sink.ts';
import { planOf } from '../stages/plan-of.ts';

/** A pipeline as the exchanges to fill, in order. The last stands for its result or its sink. */
export interface Phases {
  exchanges: Exchange[];
  sink: Sink<unknown> | undefined;
  /** The last phase runs as chains of tasks, until the algorithm is terminated. */
  endless: boolean;
  /** A fingerprint of the plan, to detect a `build` that returns different stages on a later call. */
  shape: string;
}

export function phasesOf(built: unknown, name: string): Phases {
  const { flow, keyOf, sink } = planOf(built, `Pipeline "${name}", from its build,`);
  if (keyOf)
    throw new DreyError('INVALID_ARGUMENT', `Pipeline "${name}" ends in a groupingKey. Add an aggregate after it.`);
  const earlier = [...exchangesOf(flow)];
  const refusal = (fault: string): DreyError =>
    new DreyError('INVALID_ARGUMENT', `Pipeline "${name}" follows a source that never ends, but ${fault}`);
  if (earlier.some(({ inputs }) => inputs.some((input) => isEndless(input.flow))))
    throw refusal(
      'has a stage that needs the end of its input: an aggregate, a sort, a distinct, a rebalance, a stateful stage or the joined side of a hash join. Remove it, or do not follow the source.',
    );
  const endless = isEndless(flow);
  if (endless && !sink) throw refusal('has no sink. End it with writeTo(…).');
  if (endless && sink?.commit)
    throw refusal('its sink publishes only at the end. Use one with no commit, such as toMap or toKafka.');
  const exchanges = [...earlier, gather(flow)];
  const shape = exchanges.map(({ inputs }) => inputs.map((input) => input.flow.length).join()).join(' ');
  return { exchanges, sink, endless, shape };
}
