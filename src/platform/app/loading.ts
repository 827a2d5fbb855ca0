import { DreyError } from '../../core/errors.ts';

/** Whether this process is a worker that is importing its app. */
export const loading = { isUnderWay: false };

/** An app that starts a manager as it loads would load itself again, without end. */
export function refuseCallFromLoadingApp(): void {
  if (!loading.isUnderWay) return;
  throw new DreyError(
    'INVALID_APP',
    'An app must not call AlgorithmManager.create as it loads, since every worker loads it. Move that to another module.',
  );
}
