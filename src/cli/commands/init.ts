import type { Command } from 'commander';
import { printResult } from '../output.ts';

export function addInit(program: Command): void {
  program
    .command('init')
    .description('create an app that runs, tests and deploys')
    .argument('<DIR>', 'a new or empty folder')
    .action(init);
}

async function init(folder: string): Promise<void> {
  const { createApp } = await import('../init/create-app.ts');
  createApp(folder);
  printResult(`Created an app in ${folder}. In that folder, run:

  npm install
  npm start            # runs tasks.ts
  npm test
  npm run dev          # the dashboard and the HTTP API; needs Java
  npm run localstack   # deploys to LocalStack; needs Java and Python`);
}
