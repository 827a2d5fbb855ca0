// All the examples as one app, so that one worker can serve them:
//
//   drey worker examples/index.ts --hazelcast 127.0.0.1:5701
export * from './hello-world.ts';
export * from './k-means.ts';
export * from './knapsack.ts';
export * from './n-queens.ts';
export * from './uts.ts';
