import type { Command } from 'commander';
import { DreyError } from '../../core/errors.ts';
import type { Service } from '../../engine/service/service.ts';
import { readConfig, withService, type ConnectionOptions } from '../connection.ts';
import { APP_HELP, wholeNumber, withPoolOptions } from '../options.ts';
import { printNote, printResult } from '../output.ts';
import { withMembers } from '../own-members.ts';
import { serve, unlessStopped, untilStopped } from '../signals.ts';

export function addDev(program: Command): void {
  const command = program
    .command('dev')
    .description(
      'serve the HTTP API on loopback until stopped, and reload the app on save; starts a member unless a cluster is named',
    )
    .argument('<APP>', APP_HELP)
    .option('--port <N>', 'the port of the API; 0 picks a free one', wholeNumber(0, 65_535), 3000);
  withPoolOptions(command).action(dev);
}

function dev(app: string, options: ConnectionOptions & { port: number }): Promise<void> {
  return serve(async (stop) => {
    const config = await unlessStopped(readConfig(options), stop);
    const { serveOnLoopback } = await import('../../web/http/server.ts');
    const { Monitor } = await import('../monitor.ts');
    const monitor = new Monitor();
    const onReload = (problem?: string): void =>
      printNote(problem === undefined ? `Reloaded ${app}` : `${problem}\nThe last good version stays in use.`);
    let ready: Service | undefined;
    const notReady = new DreyError('UNAVAILABLE', '"drey dev" is starting or stopping. Wait for its "ready" line.');
    // The port and the app are tried first, as a member takes seconds to start.
    const server = await serveOnLoopback(
      options.port,
      () => (ready ? Promise.resolve(ready) : Promise.reject(notReady)),
      () => monitor.metrics(),
    );
    const work = (hazelcast: Record<string, unknown>, untilEnd: () => Promise<void>): Promise<void> => {
      const use = async (service: Service): Promise<void> => {
        ready = service;
        printResult(`Drey ready at ${server.url}`);
        await untilEnd().finally(() => (ready = undefined));
      };
      return withService({ ...options, app }, { ...config, hazelcast }, use, stop, {
        journal: monitor.journal,
        onReady: monitor.onReady,
        onReload,
      });
    };
    try {
      if (config.hazelcast) return await work(config.hazelcast, () => untilStopped(stop));
      const { describeApp } = await import('../../hosts/local/worker-process.ts');
      await unlessStopped(describeApp(app), stop);
      const { clientFor } = await import('../../platform/config/config.ts');
      await withMembers({ port: 0, clusterName: config.given.hazelcast?.clusterName }, stop, (addresses, untilEnd) => {
        printNote(`The member is at ${addresses.join()}`);
        return work(clientFor(config, addresses), untilEnd);
      });
    } finally {
      await server.close();
    }
  });
}
