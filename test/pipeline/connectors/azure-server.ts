import { cachedFolder, run } from '../../support/java-server.ts';

const AZURITE = 'azurite@3.35.0';

export const obtainAzurite = () =>
  cachedFolder('azurite', AZURITE, (folder) =>
    run('npm', ['install', '--prefix', folder, '--ignore-scripts', '--no-audit', '--no-fund', AZURITE], {
      cwd: folder,
    }),
  );
