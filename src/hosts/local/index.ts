// The pool that runs an app on this machine. It finds Drey's own files by their paths, so it cannot be bundled.
export { AppVersion } from './app-version.ts';
export { Pool } from './pool.ts';
