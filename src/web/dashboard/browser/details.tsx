import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { AlgorithmState } from '../../../core/protocol/state.ts';
import type { AlgorithmDetails } from '../../../engine/service/service.ts';
import { call, pathOf } from './api.ts';
import { clip, count, duration } from './format.ts';
import { sum } from './overview.ts';

const RESULT_LENGTH_MAX = 20_000;

export function Details({ state }: { state: AlgorithmState }): VNode {
  const [details, setDetails] = useState<AlgorithmDetails>();
  const [problem, setProblem] = useState('');
  useEffect(() => {
    let isCurrent = true;
    call<AlgorithmDetails>('GET', `${pathOf(state.id)}/details`).then(
      (latest) => {
        if (isCurrent) setDetails(latest);
        setProblem('');
      },
      (error: Error) => setProblem(error.message),
    );
    return () => void (isCurrent = false);
    // An algorithm that has ended no longer changes, and its failed inputs are costly to read.
  }, [state.status, state.tasksCompleted, state.errorTasks.length > 0 && state.timeOfProcessingMs, problem && state]);
  const work = details?.work.toSorted((a, b) => b.busyMs - a.busyMs) ?? [];
  const totalMs = sum(work, ({ busyMs }) => busyMs);
  return (
    <div class="details">
      {problem && <p class="error">{problem}</p>}
      {state.errorTasks.map((error) => {
        const failed = details?.failedInputs.find(({ id }) => id === error.id);
        return (
          <section class="failure">
            <h3>
              {error.name} {error.status === 'TIMEOUT' ? 'timed out' : 'failed'}{' '}
              <span class="muted">Attempts: {error.attempts}</span>
            </h3>
            <p class="error">{error.message}</p>
            {failed && <Text title={failed.truncated ? 'Input, cut short' : 'Input'} text={failed.input} />}
            {error.stack && <Text title="Stack" text={error.stack} />}
          </section>
        );
      })}
      {state.status === 'COMPLETED' && <Text title="Result" text={clip(resultOf(state, 2), RESULT_LENGTH_MAX)} />}
      {details && work.length === 0 && <p class="muted">No task has completed.</p>}
      {work.length > 0 && (
        <table aria-label="Work by task name">
          <thead>
            <tr>
              <th>Task name</th>
              {['Completed', 'Mean', 'Total'].map((title) => (
                <th class="number">{title}</th>
              ))}
              <th>Share of time</th>
            </tr>
          </thead>
          <tbody>
            {work.map(({ name, completed, busyMs }) => (
              <tr key={name}>
                <td>{name}</td>
                <td class="number">{count(completed)}</td>
                <td class="number">{duration(busyMs / Math.max(1, completed))}</td>
                <td class="number">{duration(busyMs)}</td>
                <td>
                  <progress aria-label="Share of time" value={busyMs} max={totalMs || 1} />
                </td>
              </tr>
            ))}
          </tbody>
        </table>
      )}
    </div>
  );
}

export function resultOf(state: AlgorithmState, indent: number = 0): string {
  return 'resultOmitted' in state ? 'Too large for a reply' : JSON.stringify(state.result, null, indent);
}

function Text({ title, text }: { title: string; text: string }): VNode {
  return (
    <figure>
      <figcaption>{title}</figcaption>
      <pre tabIndex={0}>{text}</pre>
    </figure>
  );
}
