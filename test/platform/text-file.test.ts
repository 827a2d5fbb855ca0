import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { readTextFile } from '../../src/platform/text-file.ts';
import { folderWith } from '../support/folder.ts';

const TEXT = 'a: “é €”\nb: 2\n';
const OPTIONS = { bytesMax: 64, code: 'INVALID_CONFIG' } as const;

const read = (bytes: string | Uint8Array) => readTextFile(join(folderWith({ 'a.txt': bytes }), 'a.txt'), OPTIONS);

describe('readTextFile', () => {
  test.each([
    ['UTF-8', TEXT],
    ['UTF-8 with a mark', `\ufeff${TEXT}`],
    ['CRLF', TEXT.replaceAll('\n', '\r\n')],
    ['CR', TEXT.replaceAll('\n', '\r')],
    ['UTF-16LE', Buffer.from(`\ufeff${TEXT}`, 'utf16le')],
    ['UTF-16BE', Buffer.from(`\ufeff${TEXT}`, 'utf16le').swap16()],
    ['UTF-16LE with no mark', Buffer.from(TEXT, 'utf16le')],
    ['UTF-16BE with no mark', Buffer.from(TEXT, 'utf16le').swap16()],
    ['Windows-1252', Buffer.from('a: \x93\xe9 \x80\x94\nb: 2\n', 'latin1')],
  ])('reads %s', async (_name, bytes) => {
    expect(await read(bytes)).toBe(TEXT);
  });

  test('takes a file at the limit, and refuses one a byte over', async () => {
    expect(await read('é'.repeat(32))).toHaveLength(32);
    await expect(read(`${'é'.repeat(32)}.`)).rejects.toThrow(/a\.txt: it is over the limit of 64 bytes/);
  });

  test.each([
    ['a binary file', Buffer.from('PK\x03\x04\0\0', 'latin1')],
    ['another code page', Buffer.from('\xcf\xf0\xe8\xe2\xe5\xf2', 'latin1')],
    ['UTF-8 with a stray byte', Buffer.from('caf\xc3\xa9 caf\xe9', 'latin1')],
    ['UTF-16 that is cut short', Buffer.from('\ufeffab', 'utf16le').subarray(0, 5)],
    ['broken UTF-8 behind a mark', Buffer.from('\xef\xbb\xbf\xe9', 'latin1')],
  ])('refuses %s', async (_name, bytes) => {
    await expect(read(bytes)).rejects.toMatchObject({
      code: 'INVALID_CONFIG',
      message: expect.stringContaining('Save it as UTF-8'),
    });
  });

  test('refuses a folder', async () => {
    await expect(readTextFile(folderWith(), OPTIONS)).rejects.toThrow(/it is a folder/);
  });
});
