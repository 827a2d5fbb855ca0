import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { AlgorithmState } from '../../../core/protocol/state.ts';
import { pathOf } from './api.ts';
import { Details, resultOf } from './details.tsx';
import { clip, count, duration } from './format.ts';

export type Act = (method: string, path: string) => Promise<void>;

const STATUS_NAMES = {
  STARTED: 'Running',
  COMPLETED: 'Completed',
  TERMINATED: 'Stopped',
  TIMEOUT: 'Timed out',
  FAILED: 'Failed',
};

export function AlgorithmRow({ state, act }: { state: AlgorithmState; act: Act }): VNode {
  const [isOpen, setOpen] = useState(false);
  const [isBusy, setBusy] = useState(false);
  const { id, status } = state;
  const hasFailed = status === 'FAILED' || status === 'TIMEOUT';
  const isIdle = isBusy || !(hasFailed || status === 'STARTED');
  const verb = hasFailed ? 'Retry' : 'Stop';
  function press(): void {
    if (isIdle) return;
    setBusy(true);
    void (hasFailed ? act('POST', `${pathOf(id)}/retry`) : act('DELETE', pathOf(id))).then(() => setBusy(false));
  }
  return (
    <tbody class={status.toLowerCase()}>
      <tr>
        <th scope="row">
          <button class="disclose" aria-expanded={isOpen} onClick={() => setOpen(!isOpen)}>
            {id}
          </button>
          <small>
            {state.task} · priority {state.priority}
          </small>
        </th>
        <td>
          <span class="status">{STATUS_NAMES[status]}</span>
          <progress aria-label="Tasks completed" value={state.tasksCompleted} max={state.tasksAdded} />
        </td>
        {[state.tasksAdded, state.tasksCompleted, state.tasksQueued].map((tasks) => (
          <td class="number">{count(tasks)}</td>
        ))}
        <td class="number">{duration(state.timeOfProcessingMs)}</td>
        <td class="result">
          {clip(status === 'COMPLETED' ? resultOf(state) : (state.errorTasks[0]?.message ?? state.warning ?? ''), 400)}
        </td>
        <td class="number">
          {/* Neither removed nor disabled, for either would drop the keyboard's focus. */}
          <button aria-label={`${verb} ${id}`} aria-disabled={isIdle} onClick={press}>
            {verb}
          </button>
        </td>
      </tr>
      {isOpen && (
        <tr>
          <td colSpan={8}>
            <Details state={state} />
          </td>
        </tr>
      )}
    </tbody>
  );
}
