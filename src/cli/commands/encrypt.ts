import type { Command } from 'commander';
import { DreyError } from '../../core/errors.ts';
import { printResult } from '../output.ts';
import { readSecret } from '../secret.ts';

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
