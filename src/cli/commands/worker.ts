import type { Command } from 'commander';
import { DreyError } from '../../core/errors.ts';
import { type ConnectionOptions, printableMembers, readConfig, requireCluster, withService } from '../connection.ts';
import { APP_HELP, withPoolOptions, wholeNumber } from '../options.ts';
import { printNote, printResult } from '../output.ts';
import { serve, untilStopped } from '../signals.ts';

/** Kubernetes and ECS kill a container 30 s after they ask it to stop. */
const DRAIN_MS = 25_000;

export function addWorker(program: Command): void {
  const command = program
    .command('worker')
    .description("run an app's poller, workers and terminator on a cluster, until stopped")
    .argument('<APP>', APP_HELP)
    .option(
      '--drain-ms <N>',
      'how long running tasks get to finish after SIGTERM',
      wholeNumber(0, 86_400_000),
      DRAIN_MS,
    )
    .option('--port <N>', 'serve /health and /metrics on this port; 0 picks a free one', wholeNumber(0, 65_535))
    .option('--host <HOST>', 'the address of that port, in place of 127.0.0.1');
  withPoolOptions(command).action(worker);
}

async function worker(app: string, options: ConnectionOptions & { port?: number; host?: string }): Promise<void> {
  const { port, host } = options;
  // Node takes an empty host for every interface.
  if (host !== undefined && (port === undefined || host.trim() === ''))
    throw new DreyError('INVALID_ARGUMENT', '--host takes an address, and needs --port.');
  const config = await readConfig(options);
  requireCluster(config);
  const members = printableMembers(options);
  const place = members ? `at ${members}` : `that ${config.file ?? 'the environment'} names`;
  return serve(async (stop) => {
    const { Monitor } = await import('../monitor.ts');
    const monitor = new Monitor();
    const paths = {
      '/health': (): Promise<Response> => monitor.health(),
      '/metrics': (): Promise<Response> => monitor.metrics(),
    };
    const server =
      port === undefined ? undefined : await (await import('../../web/http/server.ts')).servePaths(port, paths, host);
    if (server) printNote(`Health and metrics are at ${server.url}`);
    const work = async (): Promise<void> => {
      printResult(`Worker ready on the cluster ${place}`);
      await untilStopped(stop);
      monitor.store = undefined;
      printNote('Finishing the tasks in hand. Press Ctrl-C again to stop at once.');
    };
    await withService({ ...options, app }, config, work, stop, monitor).finally(() => server?.close());
  });
}
