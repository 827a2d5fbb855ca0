import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { decrypt, encrypt } from '../../../src/platform/config/replacers/encryption.ts';
import { findJar } from '../../../src/platform/member/jar.ts';
import { findJava } from '../../../src/platform/member/java.ts';
import { folderWith } from '../../support/folder.ts';

test("$ENC goes both ways with Hazelcast's own class", { timeout: 90_000 }, async ({ skip }) => {
  const find = async () => ({ java: await findJava(), jar: await findJar() });
  const { java, jar } = await find().catch((error: Error) => {
    if (process.env.CI) throw error;
    process.stderr.write(`SKIPPED "$ENC with Java": ${error.message}\n`);
    return skip(error.message);
  });
  const cwd = folderWith({ password: 'pass wörd\r\n' });
  const passwordFile = join(cwd, 'password');
  const cases = [
    {},
    { passwordUserProperties: false },
    { keyLengthBits: 256, secretKeyFactoryAlgorithm: 'PBKDF2WithHmacSHA512' },
  ];
  const args = [];
  for (const properties of cases) {
    const lines = Object.entries({ passwordFile: 'password', ...properties }).map((pair) => pair.join('='));
    args.push(lines.join('\n'), (await encrypt('sécret ✓', { passwordFile, ...properties })).slice('$ENC{'.length, -1));
  }
  const source = join(import.meta.dirname, 'Replacer.java');
  const flags = ['-XX:TieredStopAtLevel=1', '-cp', jar];
  const answers = execFileSync(java.command, [...flags, source, ...args], { cwd, encoding: 'utf8' }).split(/\r?\n/);
  for (const [index, properties] of cases.entries()) {
    expect(await decrypt(answers[index]!, { passwordFile, ...properties })).toBe('sécret ✓é');
  }
});
