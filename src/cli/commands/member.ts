import type { Command } from 'commander';
import { readConfig } from '../connection.ts';
import { wholeNumber } from '../options.ts';
import { printResult } from '../output.ts';
import { withMembers } from '../own-members.ts';
import { serve } from '../signals.ts';

interface MemberOptions {
  config?: string;
  port?: number;
  members: number;
  heapMb?: number;
  jar?: string;
  mirror?: string;
}

export function addMember(program: Command): void {
  program
    .command('member')
    .description('run Hazelcast members on loopback, until stopped; needs Java')
    .option(
      '--port <N>',
      'the port of the first member (default: a configured one on loopback, or 5701)',
      wholeNumber(1, 65_535),
    )
    .option('--members <N>', 'how many members', wholeNumber(1), 1)
    .option('--heap-mb <N>', "each member's heap (default: a quarter of the memory)", wholeNumber(64))
    .option('--jar <FILE>', 'a Hazelcast jar to use, rather than fetch one')
    .option('--mirror <URL>', 'a Maven repository to fetch the jar from')
    .action(member);
}

async function member(options: MemberOptions): Promise<void> {
  const { hazelcast: { clusterName, network } = {}, workers } = (await readConfig(options)).given;
  const named = /^(?:127\.0\.0\.1|localhost):(\d+)$/.exec(network?.clusterMembers?.[0] ?? '');
  const port = options.port ?? (named ? Number(named[1]) : undefined);
  return serve((stop) =>
    withMembers({ ...options, port, clusterName, workers }, stop, (addresses, untilEnd) => {
      printResult(`Hazelcast ready at ${addresses.join(', ')}`);
      return untilEnd();
    }),
  );
}
