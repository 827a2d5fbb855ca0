export { fromKafka } from './from-kafka.ts';
export { toKafka } from './to-kafka.ts';
export type * from './types.ts';
