import { createInterface } from 'node:readline';
import { readText } from '../platform/text-file.ts';
import { Interruption } from './signals.ts';

const SECRET = { bytesMax: 32_768, code: 'INVALID_INPUT' } as const;

/** One line that a terminal does not show, or all of a pipe less its last line end. */
export async function readSecret(): Promise<string> {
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
