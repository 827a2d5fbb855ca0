import { cachedFolder, run } from '../../support/java-server.ts';

const EMULATOR = 'gcp-storage-emulator==2026.7.19';

export const obtainEmulator = () =>
  cachedFolder('gcs', EMULATOR, (folder) => run('python3', ['-m', 'pip', 'install', '--target', folder, EMULATOR]));
