import { connectHazelcast } from '../../grid/hazelcast/hazelcast-grid.ts';
import { createEnvironment } from '../../platform/host/environment.ts';
import { Store } from '../../engine/store/store.ts';
import { readDeployment, type Deployment } from './deployment.ts';
import { Warm } from './warm.ts';

export interface Connection {
  store: Store;
  deployment: Deployment;
}

export function warmConnection(): Warm<Connection> {
  const environment = createEnvironment();
  return new Warm(
    async () => {
      const deployment = readDeployment();
      const grid = await connectHazelcast({ config: deployment.hazelcast, log: environment.log });
      return { store: new Store(grid, deployment.settings, environment), deployment };
    },
    ({ store }) => store.grid.close(),
  );
}
