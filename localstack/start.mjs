// Starts a Hazelcast member and LocalStack, and deploys the service in the current folder to them.
import { Command, InvalidArgumentError } from 'commander';
import { serve } from '../dist/cli/signals.js';
import { isDreyError } from '../dist/core/errors.js';
import { LOCAL_PORT } from '../dist/hosts/serverless/local-stage.js';
import { serveOnLocalStack } from '../dist/hosts/serverless/localstack/serve.js';

function parsePort(text) {
  if (/^\d+$/.test(text) && Number(text) < 65_536) return Number(text);
  throw new InvalidArgumentError('It must be a whole number from 0 to 65535.');
}

const { port } = new Command('npm run localstack --')
  .option('--port <number>', "LocalStack's port; 0 picks free ones for it and the member", parsePort, LOCAL_PORT)
  .parse()
  .opts();

try {
  await serve((stop) => serveOnLocalStack(port, stop));
} catch (error) {
  if (!isDreyError(error)) throw error;
  console.error(error.message);
  process.exitCode = 1;
}
