import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { AlgorithmState } from '../../../core/protocol/state.ts';
import { AlgorithmRow, type Act } from './algorithm-row.tsx';
import { call } from './api.ts';

interface Props {
  algorithms: AlgorithmState[];
  onChange: () => void;
  /** Absent if there are no more to show. */
  onMore?: () => void;
}

export function AlgorithmList({ algorithms, onChange, onMore }: Props): VNode {
  const [problem, setProblem] = useState('');
  const act: Act = async (method, path) => {
    setProblem('');
    await call(method, path).catch((error: Error) => setProblem(error.message));
    onChange();
  };
  const stopAll = (): void => void (confirm('Stop all running algorithms?') && act('DELETE', 'algorithms'));
  return (
    <section class="card list">
      <header>
        <h2>Algorithms</h2>
        <button onClick={stopAll}>Stop all</button>
      </header>
      <p role="alert" class="error">
        {problem}
      </p>
      <table aria-label="Algorithms">
        <thead>
          <tr>
            <th>Id</th>
            <th>Status</th>
            {['Added', 'Completed', 'Queued', 'Time'].map((title) => (
              <th class="number">{title}</th>
            ))}
            <th>Result</th>
            <th aria-label="Action" />
          </tr>
        </thead>
        {algorithms.map((state) => (
          <AlgorithmRow key={state.id} state={state} act={act} />
        ))}
      </table>
      {algorithms.length === 0 && <p class="empty muted">Nothing has run yet. Choose a task and start it.</p>}
      {onMore && <button onClick={onMore}>Show older</button>}
    </section>
  );
}
