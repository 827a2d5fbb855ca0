import { GridService } from '../../engine/service/grid-service.ts';
import { validatorOf } from '../../engine/service/start-validator.ts';
import type { Service } from '../../engine/service/service.ts';
import { Catalog } from '../../tasks/catalog.ts';
import { warmConnection } from './connection.ts';
import { checkTaskLimit } from './deployment.ts';
import { Functions } from './functions.ts';
import { workerValidator } from './worker-validator.ts';

/** Returns the service of a deployment, over a connection that stays warm. With no app, it asks the worker about tasks. */
export function lambdaService(app?: object): () => Promise<Service> {
  const connection = warmConnection();
  const functions = new Functions();
  const validator = app ? validatorOf(new Catalog(app, 'The deployed app')) : workerValidator(functions);

  return async () => {
    const { store, deployment } = await connection.get();
    return new GridService({
      store,
      validator: { ...validator, admit: (kind) => checkTaskLimit(kind, deployment.workerTimeoutMs) },
      wake: (shard) => functions.wakePoller(deployment, shard, store.environment.clock),
      close: () => Promise.resolve(),
    });
  };
}
