import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { resolveConfig } from '../../../src/platform/config/config.ts';
import { encrypt } from '../../../src/platform/config/replacers/encryption.ts';
import { blocksOf, readPage } from '../../docs/blocks.ts';
import { folderWith } from '../../support/folder.ts';

const read = (yaml: string | Uint8Array, env = {}, options = {}, files = {}) =>
  resolveConfig(options, env, folderWith({ 'drey.yaml': yaml, ...files }));
const mask = (secret: string, password: string) =>
  encrypt(secret, { passwordFile: join(folderWith({ password }), 'password'), passwordUserProperties: false });

test('options win over variables, and those over the file, key by key', async () => {
  const config = await read(
    'hazelcast: { clusterName: a, network: { clusterMembers: [a, b], smartRouting: false } }\n' +
      'topic: { name: a, count: 2 }\nretentionMs: 1\nlimits:\nurl: http://127.0.0.1:1',
    { DREY_HAZELCAST_CLUSTER_NAME: '007', DREY_TOPIC_NAME: 'b', DREY_RETENTION_MS: '2', DREY_LIMITS_MAX_DEPTH: '9' },
    { hazelcast: 'c:1', retentionMs: 3, topic: { name: undefined } },
  );
  expect(config.hazelcast).toEqual({ clusterName: '007', network: { clusterMembers: ['c:1'], smartRouting: false } });
  expect(config.settings).toMatchObject({ topic: { name: 'b', count: 2 }, retentionMs: 3, limits: { maxDepth: 9 } });
  expect(config.given.url).toBeUndefined();
  expect((await read('hazelcast: { clusterName: a }')).hazelcast).toBeUndefined();
});

test('the pool is the cores less the idle ones, and at least 1', async () => {
  expect((await read('')).workers).toBe(availableParallelism());
  expect((await read('idleCores: 1')).workers).toBe(Math.max(1, availableParallelism() - 1));
  expect((await read('workers: 7', { DREY_IDLE_CORES: '9999' })).workers).toBe(1);
  expect((await read('workers: 7\nidleCores: 1')).workers).toBe(7);
});

test("the manual's example reads, also as Windows saves it", async () => {
  const example = /```yaml\n([^]*?)```/.exec(readPage('docs/operate/configuration.md'))![1]!;
  const masked = await mask('café', 'pw');
  const text = `\ufeff${example.replace(/\$ENC\{.*\}/, () => masked).replaceAll('\n', '\r\n')}`;
  for (const saved of [text, Buffer.from(text, 'utf16le')]) {
    const { hazelcast } = await read(saved, { HAZELCAST_HOST: 'h' }, {}, { password: 'pw' });
    expect(hazelcast).toEqual({ clusterName: 'café', network: { clusterMembers: ['h:5701'] } });
  }
});

test('a replaced value fills any type, and is neither parsed nor replaced again', async () => {
  const tricky = '$EXEC{exit 1} ${N}\nworkers: [';
  const { hazelcast, workers } = await read(
    `replacers: { exec: true, custom: [./vault.ts] }
workers: \${N}
hazelcast:
  backupAckToClientEnabled: \${NO}
  network: { clusterMembers: [h] }
  clientLabels: ['\${TRICKY}', '\${N}', '$\${N} $$ $5', '$VAULT{topic}-$EXEC{cat beside; echo {x}}']`,
    { N: '3', NO: 'false', TRICKY: tricky, PATH: process.env.PATH },
    {},
    { 'vault.ts': blocksOf('docs/operate/configuration.md')[0]!.code, beside: 'b' },
  );
  expect(workers).toBe(3);
  expect(hazelcast).toMatchObject({
    backupAckToClientEnabled: false,
    clientLabels: [tricky, '3', '${N} $$ $5', 'orders-b{x}'],
  });
});

const EXEC = 'replacers: { exec: true }\nurl: ';
const bomb = Array.from({ length: 9 }, (_, n) => `a${n + 1}: &a${n + 1} [${`*a${n},`.repeat(9)}]`).join('\n');

test.each([
  ['wokers: 1', /unknown key "wokers". Did you mean "workers"/],
  ['hazelcast: { network: { clusterMember: [] } }', /"hazelcast.network.clusterMember".*"clusterMembers"/],
  ['hazelcast: { clusterName:hunter2 }', /unknown key "hazelcast.clusterName…"/],
  ['workers: ${SECRET}', /workers must be a whole number from 1/],
  ['topic:\n  name: ${UNSET}', /topic.name: the variable UNSET is not set/],
  ['url: "hunter2\nmode: [', /line \d.*not valid YAML/],
  ['url: !hunter2 a', /line 1.*not valid YAML/],
  ['url: *hunter2', /alias names no anchor/],
  [`a0: &a0 x\n${bomb}`, /aliases expand over 100/],
  ['url: &a [*a]', /alias holds itself/],
  ['#'.repeat(70_000), /over the limit/],
  ['url: $hunter2{a}', /url: no replacer has this prefix/],
  ['url: ${hunter2', /url: .*no closing brace/],
  ['url: $ENC{hunter2}', /url: .*not a whole/],
  ['url: $ENC{h7kmetFZwh8=:531:dOsG5ezhSZiyBXY5JNx8gg==}', /url: .*password is wrong/],
  ['url: $EXEC{echo hunter2}', /url: .*is off/],
  [`${EXEC}$EXEC{echo hunter2; exit 3}`, /url: .*exit code 3/],
  [`${EXEC}$EXEC{yes hunter2}`, /url: .*printed over/],
  ['replacers: { exec: true, timeoutMs: 50 }\nurl: $EXEC{sleep 60}', /url: .*took over 50 ms/],
  ['replacers: { custom: [./throws.mjs] }\nurl: $T{hunter2}', /url: .*threw Error/],
  ['replacers: { custom: [./absent.ts] }', /replacers.custom\[0\]: .*does not exist/],
])('bad file %# names the file and the cause, and no secret', async (yaml, cause) => {
  const files = { 'throws.mjs': 'export default { prefix: "T", getReplacement(value) { throw new Error(value); } };' };
  const error = await read(yaml, { SECRET: 'hunter2', PATH: process.env.PATH }, {}, files).catch((thrown) => thrown);
  expect(error).toMatchObject({ code: 'INVALID_CONFIG', message: expect.stringMatching(cause) });
  expect(error.message).toContain('drey.yaml');
  expect(error.message).not.toContain('hunter2');
});

test('a bad variable is named', async () => {
  await expect(read('', { DREY_MODE: 'fast' })).rejects.toThrow('DREY_MODE: mode must be one of priority, random.');
});
