export { DreyPlugin as default } from './plugin.ts';
