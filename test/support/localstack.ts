import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, it } from 'vitest';
import { messageOf } from '../../src/core/errors.ts';
import { deployLocally } from '../../src/hosts/serverless/localstack/deploy.ts';
import { installLocalStack } from '../../src/hosts/serverless/localstack/install.ts';
import { checkedApi } from '../web/http/openapi-checker.ts';
import { serviceFolder } from '../hosts/serverless/service-folder.ts';
import { ROOT } from '../tasks/types/tsc.ts';
import { describeOnMember, memberAddress } from './member.ts';

const missing = await installLocalStack().then(() => undefined, messageOf);

/** What `npm run localstack` runs, in a user's folder: a member, LocalStack with S3, and the examples deployed as `drey`. */
export class LocalStack {
  /** The value for AWS_ENDPOINT_URL. Any key and secret will do. */
  endpoint = '';
  /** The API of the examples, and its token, which `deploy` uses too. */
  url = '';
  token = '';
  output = '';
  /** The command's TMPDIR. */
  scratch = '';
  #folder = '';
  #pid = 0;
  #closed: Promise<unknown[]> | undefined;
  #ended = false;

  get clientConfig() {
    return {
      endpoint: this.endpoint,
      region: 'us-east-1',
      credentials: { accessKeyId: 'test', secretAccessKey: 'test' },
    };
  }

  async start() {
    this.#folder = serviceFolder();
    this.scratch = mkdtempSync(join(tmpdir(), 'drey-scratch-'));
    const env = {
      ...process.env,
      TMPDIR: this.scratch,
      AWS_REGION: 'us-east-1',
      DREY_API_TOKEN: '',
      DREY_HAZELCAST: '',
    };
    const command = [join(ROOT, 'localstack/start.mjs'), '--port', '0'];
    const child = spawn(process.execPath, command, { cwd: this.#folder, env, detached: true });
    this.#pid = child.pid!;
    this.#closed = once(child, 'close').finally(() => (this.#ended = true));
    await new Promise((resolve, reject) => {
      for (const stream of [child.stdout, child.stderr]) {
        stream.on('data', (chunk) => (this.output += chunk).includes('Ctrl-C') && resolve(undefined));
      }
      child.on('close', () => reject(new Error(this.output)));
    });
    this.url = /service is at (\S+)/.exec(this.output)![1]!;
    this.token = /Bearer (\w+)/.exec(this.output)![1]!;
    this.endpoint = new URL(this.url).origin;
  }

  /** Deploys a folder's service on the run's shared member. Give it a name and a DREY_TOPIC_NAME of its own. */
  async deploy(folder: string, variables: Record<string, string>) {
    const url = await deployLocally(folder, {
      AWS_ENDPOINT_URL: this.endpoint,
      AWS_REGION: 'us-east-1',
      DREY_API_TOKEN: this.token,
      DREY_HAZELCAST: memberAddress(),
      ...variables,
    });
    return { url, call: await checkedApi(url, this.token) };
  }

  /** What a function has logged in the invocations that have ended. */
  async logs(functionName: string) {
    const response = await fetch(this.endpoint, {
      method: 'POST',
      headers: { 'content-type': 'application/x-amz-json-1.1', 'x-amz-target': 'Logs_20140328.FilterLogEvents' },
      body: JSON.stringify({ logGroupName: `/aws/lambda/${functionName}` }),
    });
    const { events } = (await response.json()) as { events: { message: string }[] };
    return events.map(({ message }) => message);
  }

  /** The command and all that it has started. A function's process has the function's name last. */
  processes() {
    const all = execFileSync('ps', ['-Awwo', 'pid=,ppid=,args='], { encoding: 'utf8' })
      .trim()
      .split('\n')
      .map((line) => /(\d+) +(\d+) (.*)/.exec(line)!)
      .map(([, pid, parent, command]) => ({ pid: Number(pid), parent: Number(parent), command: command! }));
    const found = all.filter(({ pid }) => pid === this.#pid);
    for (const { pid } of found) found.push(...all.filter(({ parent }) => parent === pid));
    return found;
  }

  /** Presses Ctrl-C, and returns the exit code. */
  async interrupt() {
    if (this.#closed && !this.#ended) process.kill(-this.#pid, 'SIGINT');
    return (await this.#closed)?.[0];
  }

  async remove() {
    await this.interrupt();
    for (const folder of [this.#folder, this.scratch]) rmSync(folder, { recursive: true, force: true });
  }
}

/** A suite with a LocalStack that runs as long as it does. Without one it is skipped with a warning, or fails if CI is set. */
export function describeOnLocalStack(name: string, body: (localStack: LocalStack) => void): void {
  if (missing !== undefined) {
    return describe(name, () => {
      it('has LocalStack', ({ skip }) => {
        if (process.env.CI) throw new Error(missing);
        process.stderr.write(`SKIPPED "${name}": ${missing}\n`);
        skip(missing);
      });
    }) as never;
  }
  describeOnMember(name, () => {
    const localStack = new LocalStack();
    beforeAll(() => localStack.start(), 400_000);
    afterAll(() => localStack.remove());
    body(localStack);
  });
}
