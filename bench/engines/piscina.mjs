// What a Piscina thread runs: the same functions as Drey's tasks.
import { loadApp } from '../load-app.mjs';

export const { churn: cpu, rowsOf: rows } = await loadApp(new URL('../tasks.ts', import.meta.url).pathname);
export const bytes = (input) => input.toReversed();
