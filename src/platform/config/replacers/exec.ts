import { spawn } from 'node:child_process';
import { Refusal } from './replace.ts';

const OUTPUT_BYTES_MAX = 65_536;

interface CommandOptions {
  cwd: string;
  env: NodeJS.ProcessEnv;
  timeoutMs: number;
}

/** What a shell command prints, less its last line ends. Its stderr is dropped, as it may hold a secret. */
export async function runCommand(command: string, { cwd, env, timeoutMs }: CommandOptions): Promise<string> {
  if (command.trim() === '' || command.includes('\0')) throw new Refusal('$EXEC{…} holds no command. Write one');
  // A group of its own lets a kill reach whatever the shell has started.
  const detached = process.platform !== 'win32';
  const child = spawn(command, { shell: true, cwd, env, detached, stdio: ['ignore', 'pipe', 'ignore'] });
  const kill = (): void => {
    child.stdout.destroy();
    try {
      if (child.pid !== undefined) process.kill(detached ? -child.pid : child.pid, 'SIGKILL');
    } catch {
      // It has ended already.
    }
  };
  process.on('exit', kill);
  let timer: NodeJS.Timeout | undefined;
  return new Promise<string>((resolve, reject) => {
    const fail = (cause: string): void => {
      kill();
      reject(new Refusal(`the command of $EXEC{…} ${cause}`));
    };
    timer = setTimeout(() => fail(`took over ${timeoutMs} ms. Check it, or raise replacers.timeoutMs`), timeoutMs);
    let output = Buffer.alloc(0);
    child.stdout.on('data', (chunk: Buffer) => {
      output = Buffer.concat([output, chunk]);
      if (output.length > OUTPUT_BYTES_MAX)
        fail(`printed over ${OUTPUT_BYTES_MAX} bytes. Have it print the value alone`);
    });
    child.on('error', ({ code }: NodeJS.ErrnoException) => fail(`could not start (${code})`));
    child.on('close', (code, signal) => {
      if (code === 0) resolve(output.toString().replace(/(?<![\r\n])[\r\n]+$/, ''));
      else fail(`ended with ${signal ?? `exit code ${code}`}. Run it in a shell to see why`);
    });
  }).finally(() => {
    clearTimeout(timer);
    process.off('exit', kill);
  });
}
