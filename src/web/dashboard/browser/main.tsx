import { render, type VNode } from 'preact';
import { useState } from 'preact/hooks';
import { AlgorithmList } from './algorithm-list.tsx';
import { hasToken, keepToken, Unauthorized } from './api.ts';
import { Chart } from './chart.tsx';
import { count } from './format.ts';
import { readOverview, usePoll, type Overview } from './overview.ts';
import { StartForm } from './start-form.tsx';
import { TokenForm } from './token-form.tsx';

const LIMIT_STEP = 100;
const LIMIT_MAX = 1000;

function App(): VNode {
  const [limit, setLimit] = useState(LIMIT_STEP);
  const [overview, error, refresh] = usePoll<Overview>(
    (last) => readOverview(limit, last),
    [limit],
    (failure) => failure instanceof Unauthorized,
  );
  const isLocked = error instanceof Unauthorized;
  function changeToken(token: string | null): void {
    keepToken(token);
    refresh();
  }
  return (
    <>
      <header class="top">
        <h1>Drey</h1>
        <p role="status" class={error ? 'error' : 'muted'}>
          {isLocked ? '' : error ? `${error.message} Trying again.` : overview ? 'Live' : 'Connecting'}
        </p>
        {hasToken() && !isLocked && <button onClick={() => changeToken(null)}>Sign out</button>}
      </header>
      {isLocked && <TokenForm problem={hasToken() ? error.message : ''} onToken={changeToken} />}
      {overview && !isLocked && (
        <main>
          <div class="charts">
            <Chart title="Busy workers" unit={`of ${count(overview.cores)}`} samples={overview.samples} field="busy" />
            <Chart title="Throughput" unit="tasks a second" samples={overview.samples} field="perSecond" />
            <Chart title="Backlog" unit="tasks queued" samples={overview.samples} field="backlog" />
          </div>
          <StartForm onStart={refresh} />
          <AlgorithmList
            algorithms={overview.algorithms}
            onChange={refresh}
            onMore={overview.hasMore && limit < LIMIT_MAX ? () => setLimit(limit + LIMIT_STEP) : undefined}
          />
        </main>
      )}
    </>
  );
}

render(<App />, document.getElementById('app')!);
