import { Loader } from '../dist/platform/app/loader.js';

const loader = new Loader();

/** Imports a module of tasks, which is TypeScript. */
export const loadApp = (path) => loader.import(path);
