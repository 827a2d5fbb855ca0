import type { ComponentChild, VNode } from 'preact';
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
  }, [state.status, state.tasksCompleted, state.timeOfProcessingMs, problem && state]);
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
            {failed && failed.log.length > 0 && <Text title="Log" text={failed.log.join('\n')} />}
            {error.stack && <Text title="Stack" text={error.stack} />}
          </section>
        );
      })}
      {state.status === 'COMPLETED' && <Text title="Result" text={clip(resultOf(state, 2), RESULT_LENGTH_MAX)} />}
      {details && work.length === 0 && <p class="muted">No task has completed.</p>}
      <Table label="Longest-running tasks" titles={['Running', 'Input', 'Attempt', 'For']} numbersFrom={2}>
        {details?.running.map(({ name, input, attempt, runningMs }) => [
          name,
          <code>{input}</code>,
          attempt,
          duration(runningMs),
        ])}
      </Table>
      <Table
        label="Recovered tasks"
        titles={[`Recovered: ${count(state.tasksRecovered)}`, 'Input', 'Cause', 'Attempts']}
        numbersFrom={3}
      >
        {details?.recovered
          .toReversed()
          .map(({ name, input, message, attempts }) => [name, <code>{input}</code>, message, attempts])}
      </Table>
      {details && details.outputs.count > 0 && (
        <Text
          title={`Outputs: ${count(details.outputs.count)}, newest first`}
          text={details.outputs.newest.toReversed().join('\n')}
        />
      )}
      <Table
        label="Work by task name"
        titles={['Task name', 'Completed', 'Mean', 'Total', 'Share of time']}
        numbersFrom={1}
      >
        {work.map(({ name, completed, busyMs }) => [
          name,
          count(completed),
          duration(busyMs / Math.max(1, completed)),
          duration(busyMs),
          <progress aria-label="Share of time" value={busyMs} max={totalMs || 1} />,
        ])}
      </Table>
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

interface TableProps {
  label: string;
  titles: string[];
  /** The first of the columns that are set to the right. */
  numbersFrom: number;
  children: ComponentChild[][] | undefined;
}

function Table({ label, titles, numbersFrom, children: rows = [] }: TableProps): VNode | null {
  if (rows.length === 0) return null;
  const classOf = (column: number): string => (column >= numbersFrom ? 'number' : 'text');
  return (
    <table aria-label={label}>
      <thead>
        <tr>
          {titles.map((title, column) => (
            <th class={classOf(column)}>{title}</th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.map((cells) => (
          <tr>
            {cells.map((cell, column) => (
              <td class={classOf(column)}>{cell}</td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}
