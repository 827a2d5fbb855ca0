import { createInterface } from 'node:readline';
import type { Command } from 'commander';
import { DreyError } from '../../core/errors.ts';
import { readText } from '../../platform/text-file.ts';
import { printResult } from '../output.ts';
import { Interruption } from '../signals.ts';

interface EncryptOptions {
  config?: string;
  passwordFile?: string;
  userProperties: boolean;
}

export function addEncrypt(program: Command): void {
  program
    .command('encrypt')
    .description('mask the secret on stdin as $ENC{…}, for drey.yaml or a Hazelcast member')
    .option('--password-file <FILE>', 'in place of replacers.encryption.passwordFile')
    .option('--no-user-properties', "leave the user's name and home folder out of the password")
    .action(mask);
}

async function mask({ config, passwordFile, userProperties }: EncryptOptions): Promise<void> {
  const { resolveEncryption } = await import('../../platform/config/config.ts');
  const { encrypt } = await import('../../platform/config/replacers/encryption.ts');
  const { naming } = await import('../../platform/config/replacers/replace.ts');
  const encryption = { passwordFile, passwordUserProperties: userProperties ? undefined : false };
  const settings = await resolveEncryption({ config, replacers: { encryption } });
  if (Object.keys(settings).length === 0) {
    throw new DreyError(
      'INVALID_ARGUMENT',
      'No password is named. Give --password-file FILE, or set replacers.encryption.passwordFile in drey.yaml.',
    );
  }
  const secret = await readSecret();
  if (secret === '') throw new DreyError('INVALID_INPUT', 'The secret is empty. Type it, or pipe it to stdin.');
  printResult(await naming('Cannot encrypt', ['replacers', 'encryption'], () => encrypt(secret, settings)));
}

const SECRET = { bytesMax: 32_768, code: 'INVALID_INPUT' } as const;

/** One line that a terminal does not show, or all of a pipe less its last line end. */
async function readSecret(): Promise<string> {
  if (!process.stdin.isTTY) return (await readText(process.stdin, 'stdin', SECRET)).replace(/\n$/, '');
  // Readline turns the terminal's echo off, and has no output for its own.
  const lines = createInterface({ input: process.stdin, terminal: true, historySize: 0 });
  process.stderr.write('Secret: ');
  try {
    return await new Promise((resolve, reject) => {
      lines.on('line', resolve);
      lines.on('close', () => resolve(''));
      lines.on('SIGINT', () => reject(new Interruption('SIGINT')));
    });
  } finally {
    lines.close();
    process.stderr.write('\n');
  }
}
