import type { Command } from 'commander';
import { printResult } from '../output.ts';

const APP_STEPS = `  npm install
  npm start            # runs tasks.ts
  npm test
  npm run dev          # the dashboard and the HTTP API; needs Java
  npm run localstack   # deploys to LocalStack; needs Java and Python`;

const PROJECT_STEPS = `  npm install
  npm run drey:start   # runs tasks.ts
  npm run drey:dev     # the dashboard and the HTTP API; needs Java`;

export function addInit(program: Command): void {
  program
    .command('init')
    .description('create an app that runs, tests and deploys, or add one to a project')
    .argument('<DIR>', 'a new folder, or a project; nothing in it is overwritten')
    .action(init);
}

async function init(folder: string): Promise<void> {
  const { createApp } = await import('../init/create-app.ts');
  const { isProject, written, notes } = createApp(folder);
  const opening = isProject
    ? `Added Drey to ${folder}: ${written.join(', ') || 'no new file'}.`
    : `Created an app in ${folder}.`;
  printResult([opening, ...notes, `\nIn that folder, run:\n\n${isProject ? PROJECT_STEPS : APP_STEPS}`].join('\n'));
}
