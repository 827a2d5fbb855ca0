import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { strToU8, zipSync } from 'fflate';
import { expect, it } from 'vitest';
import { findTriggers } from '../../../src/hosts/serverless/find-triggers.ts';
import { folderWith } from '../../support/folder.ts';

const PLAIN = `import { triggerHandler } from 'drey/lambda'; export const handler = triggerHandler({ task: 'a' });`;

it('finds triggers however they are written, and no other function', async () => {
  const serviceDir = folderWith({
    'plain.mts': `${PLAIN} export const other = () => 'triggerHandler';`,
    'again.js': `export * from './plain.mts';`,
    'middy.ts': `import { handler as inner } from './plain.mts'; export const handler = inner.use({});`,
    'lazy.mjs': `export const handler = async (...all) => (await import('./plain.mts')).handler(...all);`,
    'layer.cjs': `require('/opt/layer'); require('absent'); exports.handler = require('drey/lambda').triggerHandler({});`,
    'package.ts': `export { handler } from 'shared';`,
    'node_modules/shared/package.json': '{"peerDependencies":{"drey":"*"}}',
    'node_modules/shared/index.js': PLAIN,
    'api.ts': `import { apiHandler } from 'drey/lambda'; export const handler = apiHandler();`,
    'namesake.ts': `const triggerHandler = () => () => {}; export const handler = triggerHandler();`,
  });
  writeFileSync(join(serviceDir, 'own.zip'), zipSync({ 'index.mjs': strToU8(PLAIN) }));
  const found = ['plain', 'again', 'middy', 'lazy', 'layer', 'package'];
  const functions = {
    ...Object.fromEntries([...found, 'namesake', 'absent'].map((key) => [key, { handler: `${key}.handler` }])),
    secondApi: { handler: 'api.handler' },
    other: { handler: 'plain.other' },
    denied: { handler: 'plain.handler', dreyTrigger: false },
    zipped: { handler: 'index.handler', package: { artifact: 'own.zip' } },
    declared: { handler: 'namesake.handler', dreyTrigger: true },
  };
  const framework = { serviceDir, service: { provider: {}, functions } };
  expect(await findTriggers(framework as never)).toEqual([...found, 'zipped', 'declared']);
});
