// What a manager needs of the engine. It is loaded apart, while the workers start.
export { awaitOnEnds } from '../../engine/service/clean-up.ts';
export { GridService } from '../../engine/service/grid-service.ts';
export { remoteValidator, serveValidator } from '../../engine/service/start-validator.ts';
export { Store } from '../../engine/store/store.ts';
export { createMemoryGrid } from '../../grid/memory/memory-grid.ts';
