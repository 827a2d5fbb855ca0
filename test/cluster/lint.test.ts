import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { messageOf } from '../../src/core/errors.ts';
import { installLocalStack } from '../../src/hosts/serverless/localstack/install.ts';
import { folderWith } from '../support/folder.ts';
import { TEMPLATE } from './stack.ts';

// LocalStack's locked environment holds cfn-lint.
const python = await installLocalStack().catch((error: unknown) => ({ missing: messageOf(error) }));

it('cfn-lint passes the cluster template, and fails a misspelt one', ({ skip }) => {
  if (typeof python !== 'string') {
    if (process.env.CI) throw new Error(python.missing);
    process.stderr.write(`SKIPPED "cfn-lint": ${python.missing}\n`);
    return skip(python.missing);
  }
  const lint = (file: string) => spawnSync(join(dirname(python), 'cfn-lint'), [file], { encoding: 'utf8' });
  expect(lint(TEMPLATE)).toMatchObject({ stdout: '', status: 0 });

  const folder = folderWith({ 'misspelt.yml': readFileSync(TEMPLATE, 'utf8').replace('HttpTokens', 'HttpToken') });
  expect(lint(join(folder, 'misspelt.yml')).stdout).toContain('E3002');
});
