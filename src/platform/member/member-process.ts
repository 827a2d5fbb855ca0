import { type ChildProcess, spawn } from 'node:child_process';
import { EventEmitter } from 'node:events';
import { createInterface } from 'node:readline';
import { DreyError } from '../../core/errors.ts';
import { portInUse } from './ports.ts';

const START_MS_MAX = 180_000;
const TROUBLE = /Exception|Error|SEVERE|Too small|Invalid/;

/** One member's JVM, followed through its log. */
export class MemberProcess {
  readonly exited: Promise<void>;
  readonly child: ChildProcess;
  readonly port: number;
  private readonly changes = new EventEmitter();
  private started = false;
  private ended = false;
  private clusterSize = 1;
  private outOfMemory = false;
  private trouble: string | undefined;

  constructor(command: string, args: string[], folder: string, port: number) {
    this.port = port;
    // Hazelcast lets HZ_ variables override its file, which could put a member on the network.
    const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('HZ_'));
    const env = { ...Object.fromEntries(inherited), HZ_PHONE_HOME_ENABLED: 'false' };
    const child = spawn(command, args, { cwd: folder, env, stdio: ['ignore', 'pipe', 'pipe'], windowsHide: true });
    this.child = child;
    for (const input of [child.stdout, child.stderr]) createInterface({ input }).on('line', (line) => this.hear(line));
    child.on('error', (error) => (this.trouble ??= error.message));
    this.exited = new Promise((resolve) => {
      child.once('close', () => {
        this.ended = true;
        this.changes.emit('change');
        resolve();
      });
    });
  }

  /** Resolves once the member serves, and sees a cluster of this size. */
  ready(clusterSize: number): Promise<void> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        reject(this.failure(`was not ready within ${START_MS_MAX / 1000} s`));
      }, START_MS_MAX);
      const check = (): void => {
        if (this.ended) reject(this.failure('stopped while starting'));
        else if (this.started && this.clusterSize >= clusterSize) resolve();
        else return void this.changes.once('change', check);
        clearTimeout(timer);
      };
      check();
    });
  }

  failure(event: string): DreyError {
    if (!this.started && /already in use|Cannot bind/.test(this.trouble ?? '')) return portInUse(this.port);
    const cause = this.outOfMemory
      ? 'it ran out of memory. Give it a larger heap.'
      : (!this.started && this.trouble) || this.exitStatus();
    return new DreyError('UNAVAILABLE', `The Hazelcast member on port ${this.port} ${event}: ${cause}`);
  }

  private exitStatus(): string {
    const { signalCode, exitCode } = this.child;
    if (!this.ended) return 'the machine may be overloaded.';
    return signalCode === null ? `Java exited with code ${exitCode}.` : `it was ended by ${signalCode}.`;
  }

  private hear(line: string): void {
    if (line.includes('java.lang.OutOfMemoryError')) this.outOfMemory = true;
    if (TROUBLE.test(line) && !line.startsWith('\t') && !line.includes('-XX:')) this.trouble ??= line.trim();
    if (line.includes(' is STARTED')) this.started = true;
    const size = /^Members \{size:(\d+)/.exec(line)?.[1];
    if (size !== undefined) this.clusterSize = Number(size);
    this.changes.emit('change');
  }
}
