import { DreyError } from '../../core/errors.ts';

/** The URLs of the apps that are being imported now. */
export const loading = new Set<string>();

/** An app that starts a manager as it loads would load itself again, without end. Call this before the first pause. */
export function refuseCallFromLoadingApp(): void {
  if (loading.size === 0) return;
  const usual = { prepareStackTrace: Reflect.get(Error, 'prepareStackTrace'), stackTraceLimit: Error.stackTraceLimit };
  Object.assign(Error, { prepareStackTrace: (_: Error, sites: NodeJS.CallSite[]) => sites, stackTraceLimit: 50 });
  const sites = new Error().stack as unknown as NodeJS.CallSite[];
  Object.assign(Error, usual);
  if (!sites.some((site) => loading.has(site.getFileName() ?? ''))) return;
  throw new DreyError(
    'INVALID_APP',
    'An app must not call AlgorithmManager.create as it loads, since every worker loads it. Move that to another module.',
  );
}
