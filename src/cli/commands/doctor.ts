import type { Command } from 'commander';
import type { Finding } from '../doctor/findings.ts';
import { type ConnectionOptions, readConfig } from '../connection.ts';
import { EXIT } from '../exit-code.ts';
import { hazelcastOption, type JsonOption, jsonOption } from '../options.ts';
import { inline, printResult } from '../output.ts';
import { listenForStop } from '../signals.ts';

export function addDoctor(program: Command): void {
  program
    .command('doctor')
    .description('check a cluster, by default the one at 127.0.0.1:5701, and say what to change')
    .addOption(hazelcastOption())
    .addOption(jsonOption('print the findings as one line of JSON'))
    .action(doctor);
}

async function doctor(options: ConnectionOptions & JsonOption): Promise<void> {
  const { examine } = await import('../doctor/doctor.ts');
  const findings = await examine(await readConfig(options), listenForStop());
  const ok = findings.every(({ status }) => status !== 'problem');
  printResult(options.json ? JSON.stringify({ ok, findings }) : findings.map(describeFinding).join('\n'));
  process.exitCode = ok ? EXIT.ok : EXIT.failed;
}

function describeFinding({ status, check, message, advice }: Finding): string {
  const head = status.padEnd(9) + check.padEnd(14);
  return head + inline(message) + (advice ? `\n${' '.repeat(head.length)}${advice}` : '');
}
